import re
import runpy
from pathlib import Path

import pytest
import yaml

import eegtorch
from eegtorch import data, models

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_the_examples_run_without_a_warning(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in blocks(page, "python"):
        exec(block, names)
    assert any(getattr(value, "__name__", "").startswith("eegtorch") for value in names.values())


def test_the_example_model_fits():
    (text,) = blocks(ROOT / "docs/models.md", "yaml")
    trials = data.load_simulated(n_subjects=1, n_runs=1)
    pipeline = models.Pipeline(yaml.safe_load(text)["stages"], sfreq=trials.sfreq)
    assert pipeline.fit(trials.x, trials.y)(trials.x).argmax(-1).equal(trials.y)


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)", page.read_text("utf-8")):
            file = page.parent / (target or page.name)
            assert file.exists(), f"{page.name}: {target}"
            if anchor:
                titles = re.findall(r"(?m)^#+ (.*)", file.read_text("utf-8").lower())
                assert anchor in [re.sub(r"[^\w -]", "", t).replace(" ", "-") for t in titles]


def test_the_table_of_methods_names_public_functions():
    names = re.findall(r"`(\w+)\.(\w+)`", (ROOT / "docs/methods.md").read_text("utf-8"))
    assert len(names) > 100
    assert [pair for pair in names if pair[1] not in getattr(eegtorch, pair[0]).__all__] == []


def test_the_api_reference_is_current():
    built = runpy.run_path(str(ROOT / "docs/build_api.py"))["pages"]()
    kept = {file.name: file.read_text("utf-8") for file in (ROOT / "docs/api").iterdir()}
    assert kept == built, "run `make docs`"
