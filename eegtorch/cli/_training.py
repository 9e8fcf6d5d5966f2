"""The commands that train."""

from pathlib import Path
from typing import TYPE_CHECKING

from eegtorch._runtime.config import resolved
from eegtorch.cli._printing import print_table
from eegtorch.errors import InputError

if TYPE_CHECKING:
    from omegaconf import DictConfig

_MOST_TESTS = 12
_SIMULATED = "The data is simulated: these scores say nothing about real EEG."


def train_command(config: "DictConfig") -> None:
    """``eegtorch train``."""
    output = Path(str(resolved(config)["output"]))

    from eegtorch.inference.internal import event_table
    from eegtorch.training import train
    from eegtorch.training.internal import (
        adapted_table,
        alarm_table,
        certainty,
        paradigm_tables,
        score_table,
    )

    if not (metrics := train(config)):  # a rank above 0
        return
    for name, text in metrics.get("protocol", {}).items():
        print(f"{name.capitalize()}: {text}")
    print_table(score_table(metrics))
    if summary := certainty(metrics):
        print(summary)
    for title, note, rows, _ in paradigm_tables(metrics):
        print(f"{title}. {note}")
        print_table(rows)
    if metrics.get("unadapted"):
        print_table(adapted_table(metrics))
    elif metrics.get("alarms"):
        print_table(alarm_table(metrics["alarms"], "corpora"))
    if metrics.get("detection"):
        print_table(event_table(metrics["detection"]))
    if metrics["simulated"]:
        print(_SIMULATED)
    if metrics["shuffled_labels"]:
        print("The labels were shuffled: these scores should be at chance.")
    print(f"Report: {output / 'report.html'}\nModels: {output / 'models'}")


def pretrain_command(config: "DictConfig") -> None:
    """``eegtorch pretrain``."""
    output = Path(str(resolved(config)["output"]))
    from eegtorch.training import pretrain
    from eegtorch.training.internal import collapse_verdict

    if not (metrics := pretrain(config)):  # a rank above 0
        return
    print(f"Epochs: {metrics['epochs']}, on {metrics['hours']:.2g} h of EEG.")
    print(collapse_verdict(metrics))
    print(f"Report: {output / 'report.html'}\nEncoder: {output / 'model'}")


def benchmark_command(config: "DictConfig") -> None:
    """``eegtorch benchmark``."""
    output = Path(str(resolved(config)["output"]))
    from eegtorch.sweeps import benchmark

    rows = benchmark(config)
    names = ["experiment", "model", "metric", "mean", "sd", "n_people", "n_seeds"]
    print_table([names, *([_shown(row[name]) for name in names] for row in rows)])
    if any(row["simulated"] for row in rows):
        print("Some of the data is simulated: those scores say nothing about real EEG.")
    if any(row["mean"] is not None for row in rows):
        print(f"Report: {output / 'report.html'}")
    if failures := [
        f"{row['experiment']}, {row['model']}: {row['error']}" for row in rows if row["error"]
    ]:
        raise InputError("\n  ".join([f"{len(failures)} of {len(rows)} rows failed:", *failures]))


def grid(overrides: list[str], config_dir: Path | None, config_file: Path | None) -> None:
    """``train --multirun``."""
    from eegtorch.training.internal import run_grid

    rows, tests = run_grid(overrides, config_dir, config_file)
    if not rows:  # a rank above 0
        return
    failures = [f"job {row['job']}: {row['error']}" for row in rows if row["error"]]
    if len(failures) < len(rows):
        hidden = ("error", "adaptation")
        names = [k for k in rows[0] if k not in hidden and any(row[k] is not None for row in rows)]
        print_table([names, *([_shown(row[name]) for name in names] for row in rows)])
        for row in (row for row in rows if row["adaptation"] not in (None, "none")):
            print(f"Adaptation in job {row['job']}: {row['adaptation']}.")
    if tests:
        shown = sorted(tests, key=lambda test: test["p_value"])[:_MOST_TESTS]
        print(f"Paired tests of a less b, with 95 % intervals ({len(shown)} of {len(tests)}):")
        print_table([list(tests[0]), *([*map(_shown, test.values())] for test in shown)])
    if failures:
        raise InputError("\n  ".join([f"{len(failures)} of {len(rows)} jobs failed:", *failures]))


def _shown(value: object) -> str:
    return f"{value:.3f}" if isinstance(value, float) else "n/a" if value is None else str(value)


def sweep_command(config: "DictConfig") -> None:
    """``eegtorch sweep``."""
    output = Path(str(resolved(config)["output"]))

    from eegtorch.sweeps import sweep

    if not (metrics := sweep(config)):  # a rank above 0
        return
    counts = "{complete} complete, {pruned} pruned, {fail} failed".format(**metrics["trials"])
    if metrics["all_equal"]:
        print(
            f"Trials: {counts}. All have the same score, so nothing that was searched mattered; "
            f"search other options, or another metric. Trial {metrics['best_trial']} had:"
        )
    else:
        print(f"Trials: {counts}. The best is trial {metrics['best_trial']}:")
    print_table(
        [
            [key, f"{value:.4g}" if isinstance(value, float) else str(value)]
            for key, value in metrics["parameters"].items()
        ]
    )
    print(f"{metrics['metric']} in the search (optimistic): {_shown(metrics['search_score'])}")
    print(f"{metrics['metric']} on untouched data: {_shown(metrics['test_score'])}")
    if bounds := metrics["test_interval"]:
        print(
            "  95 % interval over {}: {:.3f} to {:.3f}".format(
                metrics["test_interval_over"], *bounds
            )
        )
    print(f"  the starting config on that data: {_shown(metrics['start_test_score'])}")
    print(f"  tested: {', '.join(metrics['tested'])}")
    if metrics["adaptation"] != "none":
        print(f"Adaptation: {metrics['adaptation']}.")
    if metrics["simulated"]:
        print(_SIMULATED)
    print(f"Report: {output / 'report.html'}")
    print(f"To train it on everything: eegtorch train --config {output / 'best.yaml'} output=DIR")
