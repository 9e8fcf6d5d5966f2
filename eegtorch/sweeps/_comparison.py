"""A benchmark's table, its tests between models, and its page."""

import itertools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from eegtorch._runtime.files import atomic, write_text
from eegtorch._runtime.tables import table
from eegtorch.errors import choices
from eegtorch.plots.internal import picture, render_page, score_bars
from eegtorch.training.internal import holm_adjusted, paired_test, score_titles

Row = dict[str, Any]
COLUMNS = (
    *("experiment", "model", "metric", "mean", "sd", "seed_sd"),
    *("n_people", "n_seeds", "simulated", "error"),
)
TESTS = ("experiment", "model_a", "model_b", "difference", "low", "high", "p_value", "p_holm", "n")
ALL = "all data sets"


def row_of(experiment: str, model: str, outcomes: Sequence[Any], metric: str | None) -> Row:
    """Average each person's score over the seeds. If any seed failed, there is no score."""
    row: Row = dict.fromkeys(COLUMNS) | {"experiment": experiment, "model": model, "people": {}}
    if errors := [error for _, error in outcomes if error is not None]:
        return row | {"error": str(errors[0])}
    runs = [metrics for metrics, _ in outcomes]
    by_accuracy = experiment.startswith("moabb/") and len(runs[0]["classes"]) > 2
    metric = metric or ("accuracy" if by_accuracy else next(iter(score_titles(runs[0]))))
    if runs[0].get(metric) is None or metric not in runs[0]["std"]:
        known = [name for name, value in runs[0]["std"].items() if value is not None]
        return row | {"error": f"it has no {metric}; {choices(metric, known)}"}
    each = [run.get("people") or run["subjects"] for run in runs]
    people = {
        name: float(np.mean(scores))
        for name in each[0]
        if None not in (scores := [own[name][metric] for own in each])
    }
    by_seed = [run[metric] for run in runs]
    return row | {
        "metric": metric,
        "mean": float(np.mean(by_seed)),
        "sd": float(np.std([*people.values()], ddof=1)) if len(people) > 1 else None,
        "seed_sd": float(np.std(by_seed, ddof=1)) if len(runs) > 1 else None,
        "n_people": len(each[0]),
        "n_seeds": len(runs),
        "simulated": runs[0]["simulated"],
        "people": people,
    }


def compared(rows: Sequence[Row]) -> list[Row]:
    """Test each two models over the people of each experiment, and then across experiments.

    The second is Stouffer's combination of the first, each weighted by the root of its people.
    """
    tests: list[Row] = []
    for name, own in itertools.groupby(rows, lambda row: row["experiment"]):
        found = []
        for a, b in itertools.combinations(own, 2):
            both = [person for person in a["people"] if person in b["people"]]
            differences = np.array([a["people"][person] - b["people"][person] for person in both])
            if test := paired_test(differences, "people"):
                found.append(
                    {"experiment": name, "model_a": a["model"], "model_b": b["model"]} | test
                )
        tests += holm_adjusted(found)
    across = []
    for pair in dict.fromkeys((test["model_a"], test["model_b"]) for test in tests):
        each = [test for test in tests if (test["model_a"], test["model_b"]) == pair]
        if len(each) > 1:
            p, sign, n = np.array(
                [(t["p_value"], np.sign(t["difference"]), t["n"]) for t in each]
            ).T
            z = sign * stats.norm.isf(p.clip(min=1e-300) / 2) @ np.sqrt(n) / np.sqrt(n.sum())
            difference = float(np.mean([test["difference"] for test in each]))
            p_value = float(2 * stats.norm.sf(abs(z)))
            values = ALL, *pair, difference, None, None, p_value, None, int(n.sum())
            across.append(dict(zip(TESTS, values, strict=True)))
    return tests + holm_adjusted(across)


def write_comparison(rows: Sequence[Row], folder: Path) -> None:
    """Write the tables, the figure and the page."""
    tests = compared(rows)
    write_text(
        folder / "benchmark.tsv", table(COLUMNS, [[row[k] for k in COLUMNS] for row in rows])
    )
    write_text(
        folder / "paired_tests.tsv", table(TESTS, [[test[k] for k in TESTS] for test in tests])
    )
    write_text(folder / "benchmark.tex", _latex(rows))
    pictures = []
    if scored := [row for row in rows if row["mean"] is not None]:
        with atomic(folder / "benchmark.pdf") as scratch:
            score_bars(scored).savefig(scratch, format="pdf")
        pictures.append(
            picture(score_bars(scored), "A dot for each person, and a bar at the mean.")
        )
    shown = [
        [[_cell(row[k]) for k in names] for row in own]
        for own, names in ((rows, COLUMNS), (tests, TESTS))
    ]
    values = {"scores": (COLUMNS, shown[0]), "tests": (TESTS, shown[1]), "pictures": pictures}
    is_simulated = any(row["simulated"] for row in rows)
    write_text(
        folder / "report.html",
        render_page("benchmark.html.jinja", simulated=is_simulated, **values),
    )


def _cell(value: object) -> str:
    return "" if value is None else f"{value:.3g}" if isinstance(value, float) else str(value)


def _latex(rows: Sequence[Row]) -> str:
    """A row for each experiment and a column for each model, with the best mean in bold."""

    def plain(text: str) -> str:
        return re.sub(r"([_%&#$\{\}])", r"\\\1", text)

    def cell(row: Row, best: float) -> str:
        if row["mean"] is None:
            return "--"
        mean = f"{row['mean']:.3f}"
        mean = rf"\mathbf{{{mean}}}" if row["mean"] == best else mean
        return f"${mean}$" if row["sd"] is None else rf"${mean} \pm {row['sd']:.3f}$"

    models = list(dict.fromkeys(row["model"] for row in rows))
    lines = [" & ".join(["Data set", "Score", *map(plain, models)]) + r" \\", r"\hline"]
    for name, group in itertools.groupby(rows, lambda row: row["experiment"]):
        own = list(group)
        scored = [row for row in own if row["mean"] is not None]
        metric = scored[0]["metric"] if scored else ""
        best = (min if metric == "mae" else max)((row["mean"] for row in scored), default=0)
        name += " (simulated)" * any(row["simulated"] for row in scored)
        lines.append(
            " & ".join([plain(name), plain(metric), *(cell(r, best) for r in own)]) + r" \\"
        )
    return "\n".join([rf"\begin{{tabular}}{{ll{'c' * len(models)}}}", *lines, r"\end{tabular}", ""])
