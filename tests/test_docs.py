import re
from pathlib import Path

import pytest
import yaml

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
        for target in re.findall(r"\]\(([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
