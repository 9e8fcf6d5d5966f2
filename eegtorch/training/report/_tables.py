"""A run's metrics as tables of text, for the terminal and the page."""

from typing import Any


def score_table(metrics: dict[str, Any]) -> list[list[str]]:
    """A header, a row for each subject and the mean, as text."""

    def number(value: float | None) -> str:
        return "n/a" if value is None else f"{value:.3f}"

    def row(name: str, scores: dict[str, Any]) -> list[str]:
        area = number(scores["roc_auc"])
        if scores["roc_auc"] is not None:
            area += f" ({number(scores['std']['roc_auc'])})"
        before = number(scores["before_tuning"]["roc_auc"])
        return [name, str(scores["n_folds"]), area, before, number(scores["accuracy"])]

    rows = [row(name, scores) for name, scores in metrics["subjects"].items()]
    mean = [row("mean", metrics)] if len(rows) > 1 else []
    return [["subject", "folds", "ROC AUC (sd)", "before tuning", "accuracy"], *rows, *mean]


def paradigm_tables(metrics: dict[str, Any]) -> list[tuple[str, str, list[list[str]]]]:
    """Titles, notes and rows of text, the first of which is the header."""
    tables = []
    if itr := metrics.get("itr"):
        rows = [[name, f"{rate:.1f}"] for name, rate in itr["subjects"].items()]
        note = f"Wolpaw's, from balanced accuracy, at one decision in {itr['seconds']:g} s."
        tables.append(("Information transfer rate", note, [["subject", "bits a minute"], *rows]))
    if speller := metrics.get("speller"):
        rows = [
            [str(r["repetitions"]), f"{r['accuracy']:.3f}", f"{r['bits_per_minute']:.1f}"]
            for r in speller
        ]
        note = (
            "Simulated from the held-out responses, as if each flash were independent of the rest."
        )
        tables.append(
            (
                "A six by six speller",
                note,
                [["repetitions", "symbols right", "bits a minute"], *rows],
            )
        )
    if variants := metrics.get("variants"):
        rows = [
            [name, *(f"{value:.3f}" for value in row.values())] for name, row in variants.items()
        ]
        note = "Held-out accuracy without tuning. The best of many cells is optimistic."
        tables.append(
            (
                "Time windows by electrodes",
                note,
                [["window", *next(iter(variants.values()))], *rows],
            )
        )
    return tables


def alarm_table(scores: dict[str, Any], by: str) -> list[list[str]]:
    """A header, a row for each of the ``"corpora"`` or ``"patients"``, and one for all."""

    def bounded(part: dict[str, Any], name: str) -> str:
        if part[name] is None:
            return "n/a"
        return "{:.2f} ({:.2f} to {:.2f})".format(part[name], *part[f"{name}_interval"])

    rows = [
        [
            name,
            f"{part['found']} of {part['seizures']}",
            bounded(part, "sensitivity"),
            f"{part['background_hours']:.2f}",
            bounded(part, "alarms_per_hour"),
            f"{part['with_an_alarm']} of {part['background_recordings']}",
            "n/a" if part["roc_auc"] is None else f"{part['roc_auc']:.3f}",
        ]
        for name, part in [*scores[by].items(), ("all", scores)]
    ]
    first = "corpus" if by == "corpora" else "patient"
    names = [
        "seizures found",
        "share",
        "calm hours",
        "alarms/hour",
        "calm files alarmed",
        "ROC AUC",
    ]
    return [[first, *names], *rows]
