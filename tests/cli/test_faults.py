"""Kills, full disks and hostile names, against the command as a user runs it."""

import dataclasses
import json
import resource
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from eegtorch import data, models
from eegtorch._runtime.tables import table
from eegtorch.cli import main
from tests.files import read_table, write_fif

SMALL = [
    "model=csp_lda",
    "data.n_subjects=1",
    "data.n_runs=3",
    "data.n_trials=8",
    "trainer.progress=false",
]


def contents(folder):
    return {str(p.relative_to(folder)): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def on_a_full_disk(arguments, most):
    """No file may grow beyond so many bytes, which fails a write just as a full disk does."""
    handler, limits = (
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN),
        resource.getrlimit(resource.RLIMIT_FSIZE),
    )
    resource.setrlimit(resource.RLIMIT_FSIZE, (most, limits[1]))
    try:
        return main(arguments)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


def test_a_run_that_meets_a_full_disk_keeps_the_one_it_replaces_and_resumes(tmp_path, capsys):
    command = ["train", *SMALL, f"output={tmp_path}"]
    assert main(command) == 0
    before = contents(tmp_path)
    assert on_a_full_disk([*command, "overwrite=true"], 20_000) == 1
    assert "no room to write" in capsys.readouterr().err
    assert contents(tmp_path / ".previous") == before
    assert not list(tmp_path.rglob("*.partial"))
    assert main([*command, "resume=true"]) == 0
    assert contents(tmp_path).keys() == before.keys()
    assert contents(tmp_path)["held_out.tsv"] == before["held_out.tsv"]


def test_a_full_disk_at_a_checkpoint(tmp_path, capsys):
    command = [
        "train",
        *SMALL,
        "trainer.max_epochs=1",
        "trainer.validation_fraction=0",
        f"output={tmp_path}",
    ]
    assert on_a_full_disk(command, 8000) == 1
    assert "fit.ckpt" in capsys.readouterr().err
    assert main([*command, "resume=true"]) == 0


def test_predictions_survive_a_kill_and_a_full_disk(own_run, own_folder, tmp_path):
    for k in range(40):
        shutil.copy(own_folder / "p0/day0.edf", tmp_path / f"{k:02d}.edf")
    out = tmp_path / ".out"
    command = [
        "predict",
        f"model={own_run}/models/p0",
        f"input={tmp_path}",
        f"output={out}",
        "progress=false",
    ]
    assert on_a_full_disk(command, 300) == 1
    assert not list(out.glob("*.tsv"))
    with subprocess.Popen([sys.executable, "-m", "eegtorch", *command]) as process:
        while process.poll() is None and not (out / "02_predictions.tsv").exists():
            time.sleep(0.005)
        process.kill()
    kept = {path: path.stat().st_mtime_ns for path in out.glob("*.tsv")}
    assert 3 <= len(kept) < 40
    assert main(command) == 0
    assert {path: path.stat().st_mtime_ns for path in kept} == kept
    assert len({path.read_bytes() for path in out.glob("*.tsv")}) == 1
    assert len(list(out.glob("*.tsv"))) == 40


@pytest.mark.parametrize(
    ("cell", "written"),
    [
        ("=A1", "'=A1"),
        (" @x", "' @x"),
        ("+cmd", "'+cmd"),
        ("-2+3", "'-2+3"),
        ("-1", "-1"),
        (-1.5, "-1.5"),
        ("a\r=b", '"a\n=b"'),
    ],
)
def test_no_cell_is_a_formula(cell, written):
    assert table(None, [[cell]]) == written + "\n"


def test_hostile_names_stay_text(tmp_path):
    names = {"left": "=<script>", "right": "${oc.env:HOME}"}
    for run in range(2):
        clean = data.simulate_motor_imagery(n_trials=8, seed=run)
        events = [event._replace(label=names[event.label]) for event in clean.events]
        write_fif(
            tmp_path / f"in/x../${{y}}{run}_raw.fif", dataclasses.replace(clean, events=events)
        )
    options = [
        "data=folder",
        r"data.events=['=<script>','\${oc.env:HOME}']",
        r"data.subject_pattern='x(\.\.)'",
    ]
    assert (
        main(
            [
                "train",
                *options,
                "model=csp_lda",
                f"data.root={tmp_path}/in",
                f"output={tmp_path}/out",
            ]
        )
        == 0
    )
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in", "out"]
    (saved,) = (tmp_path / "out/models").iterdir()
    assert models.load(saved).classes == list(names.values())
    assert json.loads((tmp_path / "out/metrics.json").read_bytes())["classes"] == list(
        names.values()
    )
    assert "<script>" not in (tmp_path / "out/report.html").read_text("utf-8")
    assert {row["true_label"] for row in read_table(tmp_path / "out/held_out.tsv")} == {
        "'=<script>",
        "${oc.env:HOME}",
    }


def test_text_files_go_through_the_commands(own_run, tmp_path, capsys):
    clean = data.simulate_motor_imagery(n_trials=4, effect=0.6)
    np.savetxt(
        tmp_path / "a.csv", 1e3 * clean.signal.T, delimiter=";", header=";".join(clean.channels)
    )
    (tmp_path / "a_events.csv").write_text(
        "onset,label\n" + "".join(f"{e.onset},{e.label}\n" for e in clean.events)
    )
    command = ["predict", f"model={own_run}/models/p0", f"input={tmp_path}", f"output={tmp_path}"]
    assert main(command) == 2
    assert "give it with sfreq" in capsys.readouterr().err
    assert main([*command, "sfreq=128", "unit=mV"]) == 0
    assert [row["label"] for row in read_table(tmp_path / "a_predictions.tsv")] == [
        e.label for e in clean.events
    ]
    assert (
        main(
            ["analyze", *command[2:], "sfreq=128", "unit=mV", "bands={mu:[8,12]}", "channels=[C3]"]
        )
        == 0
    )
    assert (
        (tmp_path / "a_features.csv")
        .read_text()
        .startswith("onset,duration,channel,quality,mu_power,")
    )
