from pathlib import Path

import pytest

from eegtorch import spectral
from eegtorch.cli import _checkups, main


def test_every_check_passes_and_no_path_is_printed(capsys):
    assert main(["doctor", "benchmark=false", "device=cpu"]) == 0
    text = capsys.readouterr().out
    assert [line.split()[0] for line in text.splitlines() if line.endswith(" ok")] == [
        *_checkups.CHECKS
    ]
    assert "Kernels on cpu: native" in text
    assert not any(str(path) in text for path in (Path.home(), Path.cwd()))


def test_the_benchmark_gives_both_times(capsys, monkeypatch):
    monkeypatch.setattr(_checkups, "_SECONDS", 0)
    assert main(["doctor", "only=[logm]", "device=cpu"]) == 0
    (row,) = (line.split() for line in capsys.readouterr().out.splitlines() if "logm" in line)
    assert min(map(float, row[2:4])) > 0


@pytest.mark.parametrize("fault", [lambda x: 1 / 0, lambda x: x * x.element_size()])
def test_a_failed_check_is_reported_and_the_rest_still_run(fault, capsys, monkeypatch):
    monkeypatch.setattr(spectral.Multiresolution, "forward", lambda _, x: fault(x))
    assert main(["doctor", "only=[dwt,plv]", "benchmark=false", "device=cpu"]) == 1
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert [row[-1] for row in rows if row[:1] in (["dwt"], ["plv"])] == ["FAILED", "ok"]


def test_an_unknown_check_is_refused(capsys):
    assert main(["doctor", "only=[dvt]"]) == 2
    assert "dwt" in capsys.readouterr().err
