"""Paired tests between the jobs of a grid."""

import csv
import hashlib
import json
from collections.abc import Mapping
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from eegtorch.training._compat import score_titles
from eegtorch.training.run._uncertainty import FEWEST_PEOPLE

COLUMNS = (
    "job_a",
    "job_b",
    "metric",
    "difference",
    "low",
    "high",
    "p_value",
    "p_holm",
    "over",
    "n",
)


class _Scores(NamedTuple):
    """A job's scores by unit. ``tested`` is the same for jobs that tested the same trials."""

    over: str
    units: dict[Any, dict[str, Any]]
    overlap: float  # tested trials for each one trained on, where training sets overlap
    tested: bytes
    main: str


def paired_tests(outputs: Mapping[int, Path]) -> list[dict[str, Any]]:
    """A row for each metric and each two jobs that tested the same trials.

    It is Student's test on each person's scores. With few people it is on the folds' scores, with
    Nadeau and Bengio's (2003) correction for their shared training trials. ``p_holm`` is adjusted
    for the number of pairs.
    """
    jobs, found = {job: _read(folder) for job, folder in outputs.items()}, []
    pairs = [
        (a, b)
        for a, b in combinations(jobs, 2)
        if (jobs[a].tested, jobs[a].units.keys()) == (jobs[b].tested, jobs[b].units.keys())
    ]
    for metric in dict.fromkeys(
        ["roc_auc", "accuracy", "r", "mae", *(j.main for j in jobs.values())]
    ):
        tests = (((a, b), _test(jobs[a], jobs[b], metric)) for a, b in pairs)
        rows: list[dict[str, Any]] = [
            {"job_a": a, "job_b": b, "metric": metric} | t for (a, b), t in tests if t
        ]
        found += [{name: row[name] for name in COLUMNS} for row in holm_adjusted(rows)]
    return found


def holm_adjusted(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Give each row a ``p_holm``: its ``p_value``, adjusted for their number."""
    largest = 0.0
    for rank, row in enumerate(sorted(rows, key=lambda row: row["p_value"])):
        row["p_holm"] = largest = min(1.0, max(largest, (len(rows) - rank) * row["p_value"]))
    return rows


def _read(folder: Path) -> _Scores:
    metrics = json.loads((folder / "metrics.json").read_bytes())
    with (folder / "held_out.tsv").open(encoding="utf-8", newline="") as file:
        trials = sorted(row[:2] + row[3:4] for row in csv.reader(file, delimiter="\t"))
    tested = hashlib.sha256(repr(trials).encode()).digest()  # by subject, run and true label
    people, folds = metrics.get("people") or metrics["subjects"], metrics["folds"]
    main = next(iter(score_titles(metrics)))
    if len(people) >= FEWEST_PEOPLE:
        return _Scores("people", people, 0.0, tested, main)
    # Folds of different subjects share no trial, so their part of the correction averages out.
    overlap = np.mean([fold["n_test"] / fold["n_train"] for fold in folds]) / len(
        metrics["subjects"]
    )
    units = {(fold["subject"], fold["fold"], fold["n_test"]): fold for fold in folds}
    return _Scores(
        "folds", units, float(overlap) * (len(folds) > len(metrics["subjects"])), tested, main
    )


def _test(a: _Scores, b: _Scores, metric: str) -> dict[str, Any] | None:
    pairs = ((a.units[key].get(metric), b.units[key].get(metric)) for key in a.units)
    differences = np.array([x - y for x, y in pairs if x is not None and y is not None])
    return paired_test(differences, a.over, a.overlap)


def paired_test(differences: np.ndarray, over: str, overlap: float = 0.0) -> dict[str, Any] | None:
    """Return their mean, its 95 % interval and Student's p-value; None for fewer than two."""
    if (count := len(differences)) < 2:
        return None
    mean, error = differences.mean(), np.sqrt(differences.var(ddof=1) * (1 / count + overlap))
    reach = stats.t.ppf(0.975, count - 1) * error
    # Equal differences have no spread, and only their signs say anything.
    p = (
        2 * stats.t.sf(abs(mean) / error, count - 1)
        if error > 1e-12
        else 2.0 ** ((1 - count) * bool(mean))
    )
    values = map(float, (mean, mean - reach, mean + reach, p))
    return dict(zip(COLUMNS[3:7], values, strict=True)) | {"over": over, "n": count}
