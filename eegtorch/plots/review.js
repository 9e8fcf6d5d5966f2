// The review page's lists, keys and verdicts. Names from files are only ever set as text.
const $ = (id) => document.getElementById(id);
const scan = JSON.parse($("scan").textContent), { recordings } = scan;
const ROW = 44, LEAD = 3, STORE = `eegtorch verdicts ${location.pathname}`;
const MARKS = { open: "", accepted: "✓ ", rejected: "✗ " };
const SPACINGS = [1, 2, 5, 10, 20, 30, 50, 70, 100, 150, 200, 300, 500, 700, 1000, 2000, 5000, 1e4, 1e5, 1e6];

for (const recording of recordings) recording.own = [];
const events = scan.events.map(([place, onset, duration, label, confidence, channels]) => {
  const recording = recordings[place];
  const event = { recording, onset, duration, label, confidence, channels, verdict: "open" };
  recording.own.push(event);
  return event;
});
const best = (recording) => (recording.own.length ? recording.own[0].confidence : recording.status === "done" ? -2 : -1);
const ranked = [...recordings].sort((a, b) => best(b) - best(a));
const view = { tab: events.length ? "events" : "recordings", items: [], threshold: scan.threshold, spacing: 150, pieces: [] };

// Files of EEG are scripts that call `loaded`. The last few are kept.
const cache = new Map(), waiting = new Map();
const bytes = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
function loaded([name, content]) {
  if (content.p !== undefined) content.p = bytes(content.p);
  else for (const piece of content) piece.samples = new Int16Array(bytes(piece.samples).buffer);
  waiting.get(name)(content);
}
function load(name) {
  if (!cache.has(name)) {
    if (cache.size > 24) cache.delete(cache.keys().next().value);
    cache.set(name, new Promise((resolve) => {
      const script = Object.assign(document.createElement("script"), { src: `review/${name}.js` });
      waiting.set(name, resolve);
      script.onload = script.onerror = () => { script.remove(); resolve(null); };
      document.head.append(script);
    }));
  }
  return cache.get(name);
}

let turn = 0;
async function draw() {
  const own = ++turn, { recording, time, event } = view;
  document.body.dataset.ready = "false";
  const detail = recording.folder ? await load(`${recording.folder}/timeline`) : null;
  const blocks = detail ? detail.blocks.filter((k) => (k + 1) * detail.block > time && k * detail.block < time + PAGE) : [];
  const found = await Promise.all(blocks.map((k) => load(`${recording.folder}/${k}`)));
  if (own !== turn) return;
  const end = (piece) => piece.start + piece.samples.length / detail.channels.length / detail.sfreq;
  Object.assign(view, { detail, pieces: found.flat().filter((piece) => piece && piece.start < time + PAGE && end(piece) > time) });
  const isLost = recording.folder && (!detail || found.includes(null));
  const lost = isLost ? "Its EEG is missing. Keep the folder review beside this page, or repeat the scan." : "";
  $("name").textContent = recording.name;
  $("about").textContent = recording.status !== "done" ? recording.status : [
    `patient ${recording.patient}`,
    recording.start ? `began ${recording.start}` : "start unknown, so times count from 0",
    `${length(recording.seconds)} long`,
    `${length(recording.examined_seconds ?? recording.seconds)} examined`,
    `events: ${recording.own.length}`,
  ].join(" · ");
  $("warnings").textContent = [recording.reason, recording.warnings, lost].filter(Boolean).join(" | ");
  $("event").textContent = event ? `${describe(event)} · confidence ${event.confidence.toFixed(3)} · ${event.verdict === "open" ? "undecided" : event.verdict}` : "";
  $("scale").textContent = !detail ? "" : [
    `Page from ${clock(recording, time, true)}`, `${PAGE} s`, `${view.spacing} µV between channels`, "negative up", detail.filters,
    event && event.channels.length ? "● the model attended most to these channels" : `the model read ${recording.channels}`,
  ].join(" · ");
  drawTimeline($("timeline"), view);
  drawEeg($("eeg"), view);
  document.body.dataset.ready = "true";
}

const length = (s) => (s >= 7200 ? `${(s / 3600).toFixed(1)} h` : s >= 120 ? `${(s / 60).toFixed(1)} min` : `${+s.toFixed(1)} s`);
const describe = (event) => `${event.label} at ${clock(event.recording, event.onset, true)} for ${length(event.duration)}`;

// Only the rows in sight exist, so that a list of any length is quick.
function drawList() {
  const first = Math.floor($("list").scrollTop / ROW), isEvents = view.tab === "events";
  $("rows").style.height = `${ROW * view.items.length}px`;
  $("rows").replaceChildren(...view.items.slice(first, first + Math.ceil($("list").clientHeight / ROW) + 1).map((item, k) => {
    const row = document.createElement("div"), [title, note] = [0, 1].map(() => row.appendChild(document.createElement("div")));
    const name = (isEvents ? item.recording : item).name, isFlagged = item.warnings || item.reason;
    row.className = `row ${isEvents ? item.verdict : isFlagged ? "flagged" : ""}`;
    row.classList.toggle("current", item === (isEvents ? view.event : view.recording));
    row.style.top = `${ROW * (first + k)}px`;
    row.title = note.textContent = name;
    note.className = "small";
    if (isEvents) title.textContent = `${MARKS[item.verdict]}${item.confidence.toFixed(3)} ${describe(item)}`;
    else if (item.own.length) title.textContent = `${best(item).toFixed(3)} events: ${item.own.length}${isFlagged ? ", with a warning" : ""}`;
    else title.textContent = item.status === "done" ? `no event${isFlagged ? ", with a warning" : ""}` : item.status;
    row.onclick = () => (isEvents ? select(item.recording, item) : select(item, item.own[0]));
    return row;
  }));
  const count = (list, key, value) => list.reduce((sum, one) => sum + (one[key] === value), 0);
  $("counts").textContent = `${events.length} events: ${count(events, "verdict", "accepted")} accepted, ${count(events, "verdict", "rejected")} rejected. `
    + ["done", "failed", "passed over", "pending"].map((status) => [count(recordings, "status", status), status]).filter(([n]) => n).map((pair) => pair.join(" ")).join(", ") + ".";
}

function showTab(tab) {
  const wanted = $("filter").value.toLowerCase();
  view.tab = tab;
  view.items = (tab === "events" ? events : ranked).filter((item) => (item.recording || item).name.toLowerCase().includes(wanted));
  for (const name of ["events", "recordings"]) $(`show-${name}`).ariaPressed = name === tab;
  reveal();
}

function reveal() {
  const top = ROW * Math.max(0, view.items.indexOf(view.tab === "events" ? view.event : view.recording)), list = $("list");
  $("rows").style.height = `${ROW * view.items.length}px`;
  list.scrollTop = Math.min(top, Math.max(list.scrollTop, top + ROW - list.clientHeight));
  drawList();
}

function select(recording, event) {
  if (recording !== view.recording) view.range = [0, recording.seconds || 1];
  Object.assign(view, { recording, event });
  reveal();
  goTo(event ? event.onset - LEAD : 0);
}

function goTo(time) {
  view.time = Math.max(0, Math.min(Math.floor(time), Math.ceil(view.recording.seconds || 0) - PAGE));
  const [from, to] = view.range;
  if (view.time < from || view.time > to) setRange(view.time - (to - from) / 2, to - from);
  else draw();
}

function setRange(from, span) {
  const whole = view.recording.seconds || 1;
  span = Math.min(whole, span);
  from = Math.max(0, Math.min(from, whole - span));
  view.range = [from, from + span];
  draw();
}

function zoom(factor, around = view.time + PAGE / 2) {
  const [from, to] = view.range, scale = Math.max(factor, Math.min(1, (2 * PAGE) / (to - from)));
  setRange(around - (around - from) * scale, (to - from) * scale);
}

// Among the events, by confidence. Among the recordings, through each one's events by time.
function step(by) {
  if (view.tab === "events") {
    const event = view.items[view.items.indexOf(view.event) + by];
    return event ? select(event.recording, event) : select(view.recording, view.event);
  }
  const inTime = (recording) => [...recording.own].sort((a, b) => a.onset - b.onset), own = inTime(view.recording);
  const event = own[own.indexOf(view.event) + by], recording = view.items[view.items.indexOf(view.recording) + by];
  if (event || !recording) select(view.recording, event || view.event);
  else select(recording, inTime(recording).at(by > 0 ? 0 : -1));
}

// Verdicts stay in the browser between visits, and count as safe only once they are in a file.
const keyOf = (name, onset, duration, label) => JSON.stringify([name, +onset, +duration, label]);
const key = (event) => keyOf(event.recording.name, event.onset, event.duration, event.label);
let verdicts = {}, isUnsaved = false;
function remember(changes, message) {
  try {
    verdicts = { ...verdicts, ...JSON.parse(localStorage.getItem(STORE)), ...changes };
    if (Object.keys(changes).length) localStorage.setItem(STORE, JSON.stringify(verdicts));
  } catch {
    Object.assign(verdicts, changes);
  }
  $("saved").textContent = message;
}
function applyVerdicts() {
  if (Object.keys(verdicts).length) for (const event of events) event.verdict = verdicts[key(event)] || "open";
}

function judge(verdict) {
  if (!view.event) return;
  view.event.verdict = verdict;
  isUnsaved = true;
  remember({ [key(view.event)]: verdict }, "not saved yet");
  if (verdict === "open") select(view.recording, view.event);
  else step(1);
}

function save() {
  const cell = (text) => {
    const safe = /^\s*[=+\-@]/.test(text) ? `'${text}` : text; // which a spreadsheet would run
    return /["\t\n]|^#/.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
  };
  const lines = recordings.filter((recording) => recording.own.some((event) => event.verdict !== "open"))
    .flatMap((recording) => [...recording.own].sort((a, b) => a.onset - b.onset))
    .map((event) => [cell(event.recording.name), event.onset, event.duration, cell(event.label), event.verdict].join("\t"));
  const text = ["recording\tonset\tduration\teventType\tverdict", ...lines, ""].join("\n");
  const href = URL.createObjectURL(new Blob([text], { type: "text/tab-separated-values" }));
  Object.assign(document.createElement("a"), { href, download: "verdicts.tsv" }).click();
  isUnsaved = false;
  $("saved").textContent = "saved as verdicts.tsv";
}

async function loadVerdicts() {
  const plain = (cell) => cell.replace(/^"(.*)"$/s, (_, inner) => inner.replaceAll('""', '"')).replace(/^'/, "");
  const rows = (await $("file").files[0].text()).split(/\r?\n/).slice(1).filter(Boolean).map((line) => line.split("\t").map(plain));
  const known = new Set(events.map(key));
  const usable = rows.filter((row) => known.has(keyOf(...row)) && Object.hasOwn(COLOURS, row[4]));
  remember(Object.fromEntries(usable.filter((row) => row[4] !== "open").map((row) => [keyOf(...row), row[4]])), `${usable.length} of its ${rows.length} rows are events of this scan`);
  applyVerdicts();
  $("file").value = "";
  select(view.recording, view.event);
}

const gain = (by) => { view.spacing = SPACINGS[SPACINGS.indexOf(view.spacing) + by] || view.spacing; draw(); };
const actions = {
  next: () => step(1), previous: () => step(-1), save, open: () => $("file").click(),
  accept: () => judge("accepted"), reject: () => judge("rejected"), undo: () => judge("open"),
  "show-events": () => showTab("events"), "show-recordings": () => showTab("recordings"),
};
for (const [id, action] of Object.entries(actions)) $(id).onclick = action;
const keys = {
  arrowdown: actions.next, j: actions.next, arrowup: actions.previous, k: actions.previous,
  a: actions.accept, r: actions.reject, u: actions.undo, s: save,
  arrowright: (press) => goTo(view.time + (press.shiftKey ? 1 : PAGE)),
  arrowleft: (press) => goTo(view.time - (press.shiftKey ? 1 : PAGE)),
  home: () => view.event && goTo(view.event.onset - LEAD),
  end: () => view.event && goTo(view.event.onset + view.event.duration + LEAD - PAGE),
  "+": () => gain(-1), "=": () => gain(-1), "-": () => gain(1), z: () => zoom(0.5), x: () => zoom(2),
};
onkeydown = (press) => {
  const action = keys[press.key.toLowerCase()];
  if (!action || press.target === $("filter") || press.ctrlKey || press.metaKey || press.altKey) return;
  press.preventDefault();
  if (!(press.repeat && "ars".includes(press.key.toLowerCase()))) action(press);
};

const secondsPerPixel = () => (view.range[1] - view.range[0]) / ($("timeline").clientWidth - LEFT - RIGHT);
const timeAt = (pointer) => view.range[0] + (pointer.offsetX - LEFT) * secondsPerPixel();
let drag = null;
$("timeline").onwheel = (wheel) => { wheel.preventDefault(); zoom(wheel.deltaY > 0 ? 1.5 : 1 / 1.5, timeAt(wheel)); };
$("timeline").onpointerdown = (pointer) => {
  drag = { x: pointer.offsetX, from: view.range[0] };
  $("timeline").setPointerCapture(pointer.pointerId);
};
$("timeline").onpointermove = (pointer) => {
  if (!drag || !(drag.hasMoved ||= Math.abs(pointer.offsetX - drag.x) > 3)) return;
  setRange(drag.from - (pointer.offsetX - drag.x) * secondsPerPixel(), view.range[1] - view.range[0]);
};
$("timeline").onpointerup = (pointer) => {
  const time = timeAt(pointer), slack = 4 * secondsPerPixel(), isClick = drag && !drag.hasMoved;
  drag = null;
  if (!isClick) return;
  const event = view.recording.own.find((own) => own.onset - slack < time && time < own.onset + own.duration + slack);
  if (event && (event !== view.event || slack > PAGE)) select(view.recording, event);
  else goTo(time - PAGE / 2);
};
$("list").onscroll = drawList;
$("filter").oninput = () => showTab(view.tab);
$("file").onchange = loadVerdicts;
onresize = () => { drawList(); draw(); };
onbeforeunload = (leaving) => { if (isUnsaved) leaving.preventDefault(); };

// Chromium can give a local file an empty store for the whole visit, if it is asked while the page is still loading.
onload = () => requestAnimationFrame(() => setTimeout(() => {
  remember({}, "");
  applyVerdicts();
  showTab(view.tab);
  const start = events.find((event) => event.verdict === "open") || events[0];
  select(start ? start.recording : ranked[0], start);
}, 100));
