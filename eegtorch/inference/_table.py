"""What the tables of predictions and of event scores hold."""

from collections.abc import Sequence
from typing import Any

from eegtorch._runtime.tables import table
from eegtorch.errors import InputError
from eegtorch.inference._prediction import Predictions

_OTHER_COLUMNS = ("onset", "duration", "label", "true_label", "subject", "run")


def check_classes(classes: Sequence[str]) -> None:
    """Refuse a class name that could be taken for another column of a table."""
    for name in classes:
        if name in _OTHER_COLUMNS:
            raise InputError(
                f"the class name {name} is also a column of the prediction tables; rename it, "
                f"as in data.events={{{name}:{name}_class,...}}"
            )


def prediction_table(found: Predictions) -> str:
    """Return the text of ``<stem>_predictions.tsv``."""
    columns = [found.onset, found.duration, found.labels, *found.probabilities.T.tolist()]
    header = ["onset", "duration", "label", *found.classes]
    if found.regression:
        del header[2], columns[2]
    header += [f"cue_{name}" if name in header else name for name in found.columns]
    return table(header, zip(*columns, *found.columns.values(), strict=True))


def event_table(scores: dict[str, Any]) -> list[list[str]]:
    """A header, each patient's event scores and their mean, as text."""

    def row(name: str, part: dict[str, Any]) -> list[str]:
        events = part["events"]
        values = [events[key] for key in ("sensitivity", "precision", "f1")]
        shown = [(value, 2) for value in (part["hours"], *values, part["samples"]["f1"])]
        # From less than an hour, a rate per day would be a guess.
        shown += [
            (events["false_alarms_per_day"] if part["hours"] >= 1 else None, 1),
            (events["delay"], 1),
        ]
        return [name, *("n/a" if value is None else f"{value:.{n}f}" for value, n in shown)]

    header = [
        "patient",
        "hours",
        "sensitivity",
        "precision",
        "F1",
        "sample F1",
        "false alarms/day",
        "delay (s)",
    ]
    rows = [row(name, part) for name, part in scores["patients"].items()]
    return [header, *rows, *([row("mean", scores)] if len(rows) > 1 else [])]
