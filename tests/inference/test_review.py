"""The review page, in a real browser."""

import shutil

import numpy as np
import pytest
import torch

from eegtorch import data, inference, models
from eegtorch.inference._detections import Answers, Detection
from eegtorch.inference._review import write_review
from eegtorch.plots.internal import render_page
from tests.browser import chromium
from tests.compare import sine
from tests.files import read_table, write_edf
from tests.seizures import simulated

Keys = pytest.importorskip("selenium.webdriver").Keys
ODD = '=<img src=x onerror=alert(1)> "é" #1.edf'


@pytest.fixture(scope="module")
def downloads(tmp_path_factory):
    return tmp_path_factory.mktemp("downloads")


@pytest.fixture(scope="module")
def browser(downloads):
    with chromium(downloads) as browser:
        yield browser


def wait(browser, condition):
    from selenium.webdriver.support.wait import WebDriverWait

    WebDriverWait(browser, 30, 0.02).until(lambda _: condition())


def press(browser, *keys):
    for key in keys:
        browser.find_element("tag name", "body").send_keys(key)
    wait(browser, lambda: browser.execute_script("return document.body.dataset.ready") == "true")


def text(browser, name):
    return browser.find_element("id", name).text


def opened(browser, folder):
    browser.get((folder / "review.html").as_uri())
    press(browser)


def page_of(folder, recordings, events):
    scan = {"threshold": 0.5, "recordings": recordings, "events": events}
    (folder / "review.html").write_text(render_page("review.html.jinja", scan=scan), "utf-8")


def test_verdicts_from_the_page_are_labels_for_score_and_train(
    browser, downloads, seizure_run, tmp_path
):
    root, out = tmp_path / "in", tmp_path / "out #1"
    spans = [(40, 80), (240, 280), (440, 480)]
    write_edf(root / ODD, simulated(520, spans))
    write_edf(root / "unseen.edf", simulated(60, [(20, 40)], seed=1))
    inference.predict_files(models.load(seizure_run / "models/all"), root, out)
    opened(browser, out)
    browser.find_element("id", "show-recordings").click()
    (row,) = (r for r in browser.find_elements("class name", "row") if ODD in r.text)
    row.click()
    press(browser, "k", "k", "k")
    while "00:00:40" not in text(browser, "event") or text(browser, "name") != ODD:
        press(browser, "j")
    assert not browser.find_elements("tag name", "img")
    press(browser, "a", "r", "s")
    wait(browser, (saved := downloads / "verdicts.tsv").exists)
    assert [row["verdict"] for row in read_table(saved)] == ["accepted", "rejected", "open"]
    opened(browser, out)
    assert "1 accepted, 1 rejected" in text(browser, "counts")
    browser.execute_script("localStorage.clear()")
    opened(browser, out)
    assert "0 accepted" in text(browser, "counts")
    browser.find_element("id", "file").send_keys(str(saved))
    wait(browser, lambda: "1 accepted, 1 rejected" in text(browser, "counts"))
    assert not browser.get_log("browser")

    scores = inference.score_files(out, tmp_path / "scores", reference=saved)
    assert [scores["events"][f"{k}_positives"] for k in ("true", "false")] == [1, 1]
    assert 3600 * scores["hours"] == pytest.approx(480, abs=4)
    assert list(scores["left_out"]) == ["unseen"]
    shutil.move(saved, root)
    with pytest.warns(UserWarning, match="unseen.edf"):
        trials = data.load_seizures(root, sfreq=128)
    assert trials.onset[trials.y == 1].tolist() == list(range(40, 80, 4))
    assert 240 in trials.onset
    assert not ((trials.onset > 436) & (trials.onset < 480)).any()


def test_the_trace_has_its_scale_its_sign_and_its_clock_time(browser, tmp_path):
    """A planted 100 µV rhythm from 23:59:59, which is negative first, in three days of timeline."""
    hours, start, model = 72, 50 * 3600, models.load("builtin:seizure")

    def read(rows, first, stop):
        time = torch.arange(first, stop).double() / 100 - start
        wave = -1e-4 * (10 * torch.pi * time).sin() * ((time >= 0) & (time < 2))
        return torch.stack([wave, 1e-6 * sine(7, 100, stop - first)])[rows].float()

    recording = data.LazyRecording(
        _read=read, sfreq=100.0, channels=["Fz", "Cz"], n_samples=360_000 * hours
    )
    onset = np.arange(0, 3600 * hours - 9, 3.0)
    answers = Answers(np.full((len(onset), 2), 0.1), onset, 12.0, model.classes)
    event = Detection(start, 12, "sz", 0.9, ["Fz-Cz"])
    write_review(tmp_path / "review/a", model, recording, answers, [event], None, True)
    about = {"name": "a.edf", "folder": "a", "status": "done", "seconds": 3600 * hours}
    page_of(tmp_path, [about | {"start": "2020-02-26 21:59:59"}], [[0, *event]])
    opened(browser, tmp_path)
    assert "2020-02-28 23:59:59" in text(browser, "event")
    pixels = browser.execute_script("""
        const canvas = $("eeg"), pen = canvas.getContext("2d"), found = {red: [], blue: []};
        const pixels = pen.getImageData(0, 0, canvas.width, canvas.height).data;
        for (let k = 0; k < pixels.length; k += 4) {
          const [r, g, b, a] = pixels.slice(k, k + 4), x = k / 4 % canvas.width;
          const y = Math.floor(k / 4 / canvas.width);
          if (a > 100 && y > 8 && x > LEFT && r > 150 && g < 90) found.red.push([x - LEFT, y]);
          if (a > 200 && x === canvas.width - RIGHT + 6 && b > 150 && r < 40) found.blue.push(y);
        }
        return [found.red, found.blue, canvas.width - LEFT - RIGHT];""")
    (x, y), bar, per_second = np.array(pixels[0]).T, np.ptp(pixels[1]) + 1, pixels[2] / 10
    assert "150 µV" in text(browser, "scale")
    assert np.ptp(y) / bar * 150 == pytest.approx(200, rel=0.08)
    first_peak = x[y < np.median(y) - 0.6 * bar].min() / per_second
    assert first_peak == pytest.approx(3.05, abs=0.03)

    press(browser, Keys.ARROW_RIGHT)
    assert "Page from 2020-02-29 00:00:06" in text(browser, "scale")
    press(browser, *"z" * 6)
    low, high = browser.execute_script("return view.range")
    assert (high - low, low < start < high) == (pytest.approx(3600 * hours / 64), True)
    browser.find_element("id", "timeline").click()
    press(browser)
    assert browser.execute_script("return view.pieces.length") == 0
    shutil.rmtree(tmp_path / "review")
    opened(browser, tmp_path)
    assert "EEG is missing" in text(browser, "warnings")


def test_five_thousand_recordings_make_only_the_rows_in_sight(browser, tmp_path):
    recordings = [{"name": f"{k}.edf", "status": "done", "seconds": 3600} for k in range(5000)]
    events = [[k % 5000, k // 5000 * 99, 20, "sz", 1 - k / 1e5, []] for k in range(50_000)]
    page_of(tmp_path, recordings, events)
    opened(browser, tmp_path)
    press(browser, "j", "j", "k")
    assert text(browser, "name") == "1.edf"
    browser.execute_script("$('list').scrollTop = 1e9")
    wait(browser, lambda: "4999.edf" in text(browser, "rows"))
    assert len(browser.find_elements("class name", "row")) < 30
