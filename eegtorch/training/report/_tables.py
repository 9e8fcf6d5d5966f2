"""A run's metrics as tables of text, for the terminal and the page."""

from statistics import fmean
from typing import Any

from eegtorch.training._compat import score_titles
from eegtorch.training.tasks._task import Section


def _number(value: float | None) -> str:
    return "n/a" if value is None else f"{value:.3f}"


def was_tuned(metrics: dict[str, Any]) -> bool:
    """Return whether tuning changed the model of any fold."""
    return any(fold["epochs"] for fold in metrics["folds"])


def score_table(metrics: dict[str, Any]) -> list[list[str]]:
    """A header, a row for each subject and the mean, as text."""
    main, *others = titles = score_titles(metrics)
    tuned = was_tuned(metrics)

    def row(name: str, scores: dict[str, Any]) -> list[str]:
        first = _number(scores[main])
        if scores[main] is not None and scores["n_folds"] > 1:
            first += f" ({_number(scores['std'][main])})"
        rest = (*[scores["before_tuning"][main]] * tuned, *map(scores.get, others))
        return [name, str(scores["n_folds"]), first, *map(_number, rest)]

    rows = [row(name, scores) for name, scores in metrics["subjects"].items()]
    mean = [row("mean", metrics)] if len(rows) > 1 else []
    header = [
        "subject",
        "folds",
        f"{titles[main]} (sd)",
        *["before tuning"] * tuned,
        *map(titles.get, others),
    ]
    return [list(map(str, header)), *rows, *mean]


def certainty(metrics: dict[str, Any]) -> str:
    """The intervals and the test against chance, as sentences."""
    if "intervals" not in metrics:  # a run that an earlier release finished
        return ""
    bounds, test = metrics["intervals"], metrics["permutation_test"]
    parts = [
        "{} {:.3f} to {:.3f}".format(title, *bounds[name])
        for name, title in score_titles(metrics).items()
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


def paradigm_tables(metrics: dict[str, Any]) -> list[Section]:
    """Return the further tables that a study or a BCI has."""
    names, tables = score_titles(metrics), []
    titles = names.values()
    if scores := metrics.get("by_person"):
        row = [str(scores["n_people"]), *(_number(scores[name]) for name in names)]
        note = "From the mean of each one's held-out windows, as in held_out_people.tsv."
        tables.append(Section("One answer for each person", note, [["people", *titles], row]))
    if curve := metrics.get("calibration"):
        rows = [[str(p["n_trials"]), *(_number(p[name]) for name in names)] for p in curve]
        note = (
            "Means over people, after so many of their earliest labelled trials. Every row is "
            "scored on the same later trials."
        )
        tables.append(Section("Calibration", note, [["labelled trials", *titles], *rows]))
    if (itr := metrics.get("itr")) and itr.get("applies", True):
        rows = [[name, f"{rate:.1f}"] for name, rate in itr["subjects"].items()]
        note = f"Wolpaw's, from balanced accuracy, at one decision in {itr['seconds']:g} s."
        tables.append(
            Section("Information transfer rate", note, [["subject", "bits a minute"], *rows])
        )
    if prior := metrics.get("prior"):
        rows = [
            [
                name,
                "learnt" if own["accepted"] else "the model's own",
                _number(fmean(own["gains"]) if own["gains"] else None),
                ", ".join(filter(None, map(_in_short, own["settings"].values()))),
            ]
            for name, own in prior.items()
        ]
        note = "Of each saved model. The gain is in the ROC AUC of what the guard held out."
        tables.append(
            Section("Learnt settings", note, [["subject", "kept", "gain", "values"], *rows])
        )
    if speller := metrics.get("speller"):
        header, is_real = ["repetitions", "symbols right", "bits a minute"], "spelt" in speller[0]
        rows = [
            [str(r["repetitions"]), f"{r['accuracy']:.3f}", f"{r['bits_per_minute']:.1f}"]
            + ([f"{r['n_right']} of {r['n_characters']}", " ".join(r["spelt"])] if is_real else [])
            for r in speller
        ]
        note = "Simulated from the held-out responses, as if the flashes were independent."
        if is_real:
            note, header = "From each held-out character's first flashes.", [*header, "", "spelt"]
        tables.append(Section("A six by six speller", note, [header, *rows]))
    if variants := metrics.get("variants"):
        rows = [
            [name, *(f"{value:.3f}" for value in row.values())] for name, row in variants.items()
        ]
        note = "Held-out accuracy without tuning. The best of many cells is optimistic."
        header = ["window", *next(iter(variants.values()))]
        tables.append(Section("Time windows by electrodes", note, [header, *rows]))
    return tables


def _in_short(arguments: dict[str, Any]) -> str:
    shown = {k: v if isinstance(v, list) else [v] for k, v in arguments.items() if k != "weights"}
    texts = ("/".join(f"{one or 0:.3g}" for one in values) for values in shown.values())
    return ", ".join(f"{name} {text}" for name, text in zip(shown, texts, strict=True))


def person_table(metrics: dict[str, Any]) -> list[list[str]]:
    """A header, and each held-out person's scores."""
    names = score_titles(metrics)
    rows = [
        [person, str(scores["n_test"]), *(_number(scores[name]) for name in names)]
        for person, scores in metrics["people"].items()
    ]
    return [["person", "trials", *names.values()], *rows]
