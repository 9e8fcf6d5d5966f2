// Draws the review page's timeline and its EEG. Times are seconds from the recording's start.
"use strict";
const PAGE = 10, LEFT = 78, RIGHT = 62, MISSING = -32768, NO_ANSWER = 255;
const COLOURS = { open: "#c8321e", accepted: "#1a7f4b", rejected: "#8a919c" };

// The time of day, or the time elapsed if the recording does not say when it began.
function clock(recording, time, withDate) {
  const origin = recording.start ? Date.parse(recording.start.replace(" ", "T") + "Z") : 0;
  const text = new Date(origin + 1000 * time).toISOString();
  if (!recording.start) return Math.floor(time / 3600) + text.slice(13, 19);
  return (withDate ? text.slice(0, 10) + " " : "") + text.slice(11, 19);
}

function cleared(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas, pen = canvas.getContext("2d");
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "12px system-ui, sans-serif";
  pen.textBaseline = "middle";
  const box = (colour, x, y, w, h) => { pen.fillStyle = colour; pen.fillRect(x, y, w, h); };
  const write = (text, x, y, align, colour = "#1c2430") => {
    pen.textAlign = align;
    pen.fillStyle = colour;
    pen.fillText(text, x, y);
  };
  return { pen, box, write, width: width - LEFT - RIGHT, height };
}

function drawTimeline(canvas, { recording, detail, range: [from, to], time, threshold }) {
  const { box, write, width, height } = cleared(canvas);
  if (!detail) return;
  const top = 20, bottom = height - 18, span = to - from;
  const place = (t) => LEFT + Math.min(width, Math.max(0, (width * (t - from)) / span));
  const bar = (colour, start, end, y, h) => {
    if (end >= from && start <= to) box(colour, place(start), y, Math.max(2, place(end) - place(start)), h);
  };
  for (let column = 0; column < width; column++) {
    const index = (c) => Math.min(detail.p.length - 1, Math.max(0, Math.floor((from + (span * c) / width - detail.first) / detail.step)));
    let peak = -1;
    for (let k = index(column), last = index(column + 1); k <= last; k++) {
      if (detail.p[k] !== NO_ANSWER) peak = Math.max(peak, detail.p[k] / 254);
    }
    const size = (bottom - top) * (peak < 0 ? 1 : peak);
    box(peak < 0 ? "#f3e3b5" : "#7fa6d6", LEFT + column, bottom - size, 1, size);
  }
  box("#566070", LEFT, bottom, width, 1);
  box("#56607080", LEFT, bottom - (bottom - top) * threshold, width, 1);
  for (const event of recording.own) bar(COLOURS[event.verdict], event.onset, event.onset + event.duration, 1, 8);
  for (const [start, end] of detail.reference) bar("#000", start, end, 12, 5);
  bar("#1c243066", time, time + PAGE, top, bottom - top);
  write("events", LEFT - 6, 6, "right");
  if (detail.reference.length) write("reference", LEFT - 6, 17, "right");
  write("probability", LEFT - 6, (top + bottom) / 2, "right");
  const tick = [1, 5, 10, 30, 60, 300, 600, 1800, 3600, 10800, 21600, 43200].find((s) => (width * s) / span > 100) || 86400 * Math.ceil(span / 864000);
  const origin = recording.start ? Date.parse(recording.start.replace(" ", "T") + "Z") / 1000 : 0;
  for (let t = Math.ceil((origin + from) / tick) * tick - origin; t <= to; t += tick) {
    const text = clock(recording, t, true), isDated = recording.start && span > 43200;
    box("#566070", place(t), bottom, 1, 4);
    if (place(t) < LEFT + width - 30) write(isDated ? text.slice(5, 16) : clock(recording, t), place(t), height - 6, "center");
  }
}

// `spacing` is the microvolts between two channels. Negative is up, and a gap parts the chains.
function drawEeg(canvas, { recording, detail, pieces, time, event, spacing }) {
  const { pen, box, write, width, height } = cleared(canvas);
  if (!detail) return;
  const top = 12, bottom = height - 20, place = (t) => LEFT + (width * (t - time)) / PAGE;
  for (const own of recording.own) {
    const [start, end] = [own.onset, own.onset + own.duration].map((t) => place(Math.min(time + PAGE, Math.max(time, t))));
    box(COLOURS[own.verdict], start, 0, end - start, 6);
    box(COLOURS[own.verdict] + "0d", start, 6, end - start, bottom - 6);
  }
  for (let second = 0; second <= PAGE; second++) {
    box("#d5dae1", Math.round(place(time + second)), top, 1, bottom - top);
    if (second % 2 === 0 && second < PAGE) write(clock(recording, time + second), place(time + second), height - 8, "center");
  }
  const names = detail.channels, ends = names.map((name) => name.split("-"));
  let row = 0;
  const rows = ends.map((own, k) => (row += k && own[1] && own[0] !== ends[k - 1][1] ? 1.5 : 1));
  const distance = Math.min(160, (bottom - top) / (row + 1)), gain = distance / spacing;
  names.forEach((name, channel) => {
    const y = top + distance * rows[channel], isMarked = event && event.channels.includes(name);
    const colour = isMarked ? COLOURS.open : "#1c2430";
    write((isMarked ? "● " : "") + name, LEFT - 6, y, "right", colour);
    pen.beginPath();
    for (const piece of pieces) {
      const count = piece.samples.length / names.length, first = Math.round((time - piece.start) * detail.sfreq);
      let isDown = false;
      for (let k = Math.max(0, first); k < Math.min(count, first + PAGE * detail.sfreq); k++) {
        const value = piece.samples[channel * count + k];
        if (value !== MISSING) pen[isDown ? "lineTo" : "moveTo"](place(piece.start + k / detail.sfreq), y + gain * value * piece.steps[channel]);
        isDown = value !== MISSING;
      }
    }
    pen.strokeStyle = colour;
    pen.lineWidth = 0.8;
    pen.stroke();
  });
  if (!pieces.length) {
    write("EEG is kept only near events. Open the recording itself to see this time.", LEFT + width / 2, height / 2, "center");
    return;
  }
  box("#1552a8", LEFT + width + 6, bottom - distance, 2, distance);
  write(`${spacing} µV`, LEFT + width + 11, bottom - distance / 2, "left", "#1552a8");
}
