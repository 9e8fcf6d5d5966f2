"""Each tutorial runs, finds what it planted, and shows what its code gives."""

import io
import re
import runpy
import shlex
from pathlib import Path

import mne
import pytest
import torch
from PIL import Image

from eegtorch import sweeps

runner = runpy.run_path(str(Path(__file__).parent.parent / "docs/run_tutorials.py"))
FOLDER, PAGES = runner["FOLDER"], runner["pages"]()


def pictures_of(text):
    return re.findall(r"!\[[^]]+\]\(images/([^)]+)\)", text)


def without_numbers(text):
    """Digits, and the labels of doubtful trials, may differ between processors."""
    return re.sub(r" *(-?\d[\d.]*|\bleft\b|\bright\b) *", "#", text)


def run(name):
    """The page's variables, once its output and pictures are checked against the kept ones."""
    text, level = PAGES[name].read_text("utf-8"), mne.utils.logger.level
    result = runner["run"](PAGES[name])
    assert mne.utils.logger.level == level
    assert without_numbers(result.text) == without_numbers(text), "run `make tutorials`"
    assert list(result.pictures) == pictures_of(text) == re.findall(r'savefig\("(.*?)"', text)
    for file, content in result.pictures.items():
        with Image.open(io.BytesIO(content)) as made, Image.open(FOLDER / "images" / file) as kept:
            assert made.size == kept.size, "run `make tutorials`"
            assert made.convert("L").getextrema()[0] < 50
    return result.variables


def test_epochs_tuning_finds_the_rhythm_and_the_saved_model_predicts():
    page = run("epochs")
    assert not any(low < 20 < high for low, high in page["banks"]["closed form"].cutoffs.tolist())
    low, high = page["banks"]["tuned"].cutoffs[2].tolist()
    assert 17 < low < high < 23
    assert page["untuned_accuracy"] < 0.7
    assert page["tuned_accuracy"] >= 0.75
    assert page["new_accuracy"] >= 0.75


def test_pretraining_lets_few_labels_serve_new_people_on_another_cap():
    scores = run("pretraining")["scores"]
    assert min(scores["pretrained"]) > max(0.9, *scores["untrained"])


def test_own_network_learns_the_planted_band_and_places():
    page = run("own-network")
    assert not set(page["train"].run) & set(page["test"].run)
    assert page["high"][0] < 18
    assert 8 < page["low"][-1] < 20 < page["high"][-1]
    assert (page["falls"], page["rises"]) == ("C3", "C4")
    assert page["accuracy"] >= 0.85


def test_night_finds_the_two_plain_seizures_at_their_foci():
    page = run("night")
    plain = page["planted"][:2]
    for (start, end, focus, _), found, row in zip(
        plain, page["detected"], page["events"], strict=True
    ):
        assert found == pytest.approx((start, end), abs=12)  # one window
        assert all(focus in pair.split("-") for pair in row["channels"].split(","))
    scores = page["scores"]
    assert (scores.true_positives, scores.false_negatives, scores.false_positives) == (2, 1, 0)
    assert all(delay < 0 for delay in scores.delays)


def test_new_person_gains_by_alignment_by_hand_and_in_train_alike():
    page = run("new-person")
    assert page["aligned"].mean() > page["plain"].mean() + 0.05
    assert page["metrics"]["accuracy"] == pytest.approx(page["aligned"].mean(), abs=0.01)
    assert min(page["seventh"].values()) >= 0.8


def test_sweep_and_grid_prefer_bands_that_hold_the_rhythm():
    page = run("sweep")
    bands = [row["band.high"] for row in page["rows"]]
    assert [row["roc_auc"] > 0.8 for row in page["rows"]] == [high == "32" for high in bands]
    assert len(page["tests"]) == 6
    for test in page["tests"]:
        same_band = bands[int(test["job_a"])] == bands[int(test["job_b"])]
        assert (float(test["low"]) < 0 < float(test["high"])) == same_band
    best = page["result"]["parameters"]
    assert best["band.low"] < 20 < best["band.high"]
    assert page["score"][0] < 0.65
    assert page["result"]["test_score"] > 0.9


def test_head_model_recovers_the_skull_and_the_dipole():
    page = run("head-model")
    assert page["fitted_skull"] == pytest.approx(0.012, rel=0.15)
    assert torch.dist(page["fitted_position"], page["true_position"]) < 0.002
    assert page["history"][-1][0] == pytest.approx(0.1**2, rel=0.2)  # the noise's share
    assert page["skull"].grad < 0
    # The page says that another mesh spoils the conductivity, but hardly the position.
    assert page["other_skull"] != pytest.approx(0.012, rel=0.25)
    assert torch.dist(page["other_position"], page["true_position"]) < 0.006


def test_every_page_has_a_test_and_a_place_in_the_gallery():
    gallery = (FOLDER / "README.md").read_text("utf-8")
    assert set(re.findall(r'= run\("(.*?)"\)', Path(__file__).read_text("utf-8"))) == set(PAGES)
    assert set(re.findall(r"\]\(([\w-]+)\.md\)", gallery)) == set(PAGES)


def test_the_kept_pictures_are_small_and_all_shown():
    shown = {name for page in PAGES.values() for name in pictures_of(page.read_text("utf-8"))}
    sizes = {file.name: file.stat().st_size for file in (FOLDER / "images").iterdir()}
    assert set(sizes) == shown
    assert max(sizes.values()) <= 80_000


@pytest.mark.parametrize("page", sorted(FOLDER.glob("*.md")), ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([^)#]*)#?([^)]*)", page.read_text("utf-8"))
    assert links
    for target, anchor in links:
        file = page.parent / (target or page.name)
        assert file.is_file(), target
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", file.read_text("utf-8").lower())
            assert anchor in [re.sub(r"[^\w -]", "", t).replace(" ", "-") for t in titles]


def test_the_slurm_command_names_options_that_exist(tmp_path):
    text = PAGES["sweep"].read_text("utf-8").replace("\\\n", "")
    (tmp_path / "search").mkdir()
    (tmp_path / "search/band.yaml").write_text(re.search(r'(?s)"""(.*?)"""', text)[1])
    (command,) = re.findall(r"(?m)^eegtorch sweep --config-dir \S+ (.*launcher=slurm.*)", text)
    config = sweeps.compose_config(shlex.split(command), config_dir=tmp_path)
    assert (config.launcher.name, config.workers, len(config.search.space)) == ("slurm", 8, 3)


SAVES = '```python\nfrom pathlib import Path\nPath("a.png").write_text("new")\nn = 6\n```\n'


def test_refreshing_replaces_adds_and_removes_output(tmp_path):
    page, stale = tmp_path / "page.md", "\n```text\nstale\n```\n"
    first, second = "\n```python\nprint(n * 7)\n```\n", '\n```python\nprint(r"\\1")\n```\n'
    rest = "\n![A](images/a.png)\n\n```text\nnot output\n```\n"
    page.write_text(SAVES + stale + first + stale + second + rest)
    runner["refresh"](page)
    outputs = "\n```text\n42\n```\n", "\n```text\n\\1\n```\n"
    assert page.read_text() == SAVES + first + outputs[0] + second + outputs[1] + rest
    assert (tmp_path / "images/a.png").read_text() == "new"


@pytest.mark.parametrize(
    ("ending", "error", "message"),
    [
        ("```python\n1 / 0\n```\n", ZeroDivisionError, "division"),
        ("![B](images/b.png)\n", FileNotFoundError, "shows b.png, which its code does not save"),
    ],
)
def test_a_page_that_fails_changes_nothing(tmp_path, ending, error, message):
    page, text = tmp_path / "page.md", f"{SAVES}\n```text\nold\n```\n![A](images/a.png)\n{ending}"
    page.write_text(text)
    with pytest.raises(error, match=message):
        runner["refresh"](page)
    assert list(tmp_path.iterdir()) == [page]
    assert page.read_text() == text
