"""A run's metrics as tables of text, for the terminal and the page."""

from typing import Any

TITLES = {
    "roc_auc": "ROC AUC",
    "accuracy": "accuracy",
    "kappa": "kappa",
    "r": "correlation",
    "r2": "R²",
    "mae": "mean absolute error",
}


def shown_scores(metrics: dict[str, Any]) -> list[str]:
    """The names of those that tables show, the main one first."""
    return ["r", "r2", "mae"] if metrics.get("regression") else ["roc_auc", "accuracy", "kappa"]


def _number(value: float | None) -> str:
    return "n/a" if value is None else f"{value:.3f}"


def score_table(metrics: dict[str, Any]) -> list[list[str]]:
    """A header, a row for each subject and the mean, as text."""
    main, *others = shown_scores(metrics)

    def row(name: str, scores: dict[str, Any]) -> list[str]:
        first = _number(scores[main])
        if scores[main] is not None and scores["n_folds"] > 1:
            first += f" ({_number(scores['std'][main])})"
        rest = (scores["before_tuning"][main], *map(scores.get, others))
        return [name, str(scores["n_folds"]), first, *map(_number, rest)]

    rows = [row(name, scores) for name, scores in metrics["subjects"].items()]
    mean = [row("mean", metrics)] if len(rows) > 1 else []
    header = ["subject", "folds", f"{TITLES[main]} (sd)", "before tuning", *map(TITLES.get, others)]
    return [list(map(str, header)), *rows, *mean]


def certainty(metrics: dict[str, Any]) -> str:
    """The intervals and the test against chance, as sentences."""
    if "intervals" not in metrics:  # a run that an earlier release finished
        return ""
    bounds, test = metrics["intervals"], metrics["permutation_test"]
    parts = [
        "{} {:.3f} to {:.3f}".format(TITLES[name], *bounds[name])
        for name in shown_scores(metrics)
        if bounds[name]
    ]
    text = f"95 % intervals over {bounds['over']}: {', '.join(parts) or 'too few for any'}."
    if test["p_value"] is not None:
        least = " (the least possible)" * (test["p_value"] <= 1 / (test["n_permutations"] + 1))
        text += (
            f"\nAgainst chance: p = {test['p_value']:.2g}{least}, from {test['n_permutations']} "
            f"permutations of the labels among {test['permuted']}."
        )
    return text


def people_tables(metrics: dict[str, Any]) -> list[tuple[str, str, list[list[str]]]]:
    """As :func:`paradigm_tables`: one answer a person, and the calibration curve."""
    names, tables = shown_scores(metrics), []
    titles = [TITLES[name] for name in names]
    if scores := metrics.get("by_person"):
        row = [str(scores["n_people"]), *(_number(scores[name]) for name in names)]
        note = "From the mean of each one's held-out windows, as in held_out_people.tsv."
        tables.append(("One answer for each person", note, [["people", *titles], row]))
    if curve := metrics.get("calibration"):
        rows = [[str(p["n_trials"]), *(_number(p[name]) for name in names)] for p in curve]
        note = (
            "Means over people, after so many of their earliest labelled trials. Every row is "
            "scored on the same later trials."
        )
        tables.append(("Calibration", note, [["labelled trials", *titles], *rows]))
    return tables


def person_table(metrics: dict[str, Any]) -> list[list[str]]:
    """A header, and each held-out person's scores."""
    names = shown_scores(metrics)
    rows = [
        [person, str(scores["n_test"]), *(_number(scores[name]) for name in names)]
        for person, scores in metrics["people"].items()
    ]
    return [["person", "trials", *(TITLES[name] for name in names)], *rows]


def paradigm_tables(metrics: dict[str, Any]) -> list[tuple[str, str, list[list[str]]]]:
    """Titles, notes and rows of text, the first of which is the header."""
    tables = people_tables(metrics)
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
