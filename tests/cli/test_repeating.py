"""A command that is repeated keeps its results only while a fresh run would give the same."""

import shutil

import pytest

from eegtorch.cli import main

CHANGES = {
    "day0_events.tsv": "onset\tduration\ttrial_type\n3\t0\tleft\n9\t0\tright\n",
    "day0_channels.tsv": "name\tstatus\nC3\tbad\n",
}


@pytest.mark.filterwarnings("ignore:.*C3")
@pytest.mark.parametrize("beside", CHANGES)
@pytest.mark.parametrize(
    ("command", "results"),
    [
        ("predict", ["predictions.tsv"]),
        ("embed", ["embeddings.npy", "windows.tsv"]),
        ("analyze", ["features.csv", "report.html"]),
        ("clean", ["clean.edf"]),
    ],
)
def test_a_new_file_beside_a_recording_is_heeded(
    command, results, beside, own_run, own_folder, tmp_path
):
    file = shutil.copy(own_folder / "p0/day0.edf", tmp_path)
    options = {"analyze": ["channels=[C3,Cz,C4]"], "clean": ["format=edf", "blinks=false"]}

    def written(output):
        own = options.get(command, [f"model={own_run}/models/p0"])
        assert main([command, f"input={file}", f"output={tmp_path / output}", *own]) == 0
        return [(tmp_path / output / f"day0_{name}").read_bytes() for name in results]

    before = written("out")
    (tmp_path / beside).write_text(CHANGES[beside])
    assert written("out") == written("fresh") != before
