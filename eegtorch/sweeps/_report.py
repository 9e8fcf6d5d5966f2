"""``trials.csv`` and ``report.html`` of a sweep."""

from collections.abc import Iterable
from typing import Any

import optuna
from optuna.trial import TrialState

from eegtorch._runtime.notices import ignoring_warnings
from eegtorch._runtime.tables import table
from eegtorch.plots.internal import (
    parameter_importance,
    picture,
    render_page,
    score_by_value,
    search_history,
)

_FEWEST = 5  # complete trials, for importances


def trials_table(study: optuna.Study, keys: Iterable[str]) -> str:
    """A row for each finished trial. Only complete ones have a value, as only those compare."""
    rows = [
        [
            t.number,
            t.state.name,
            t.value if t.state == TrialState.COMPLETE else None,
            *(str(t.params[key]) if key in t.params else None for key in keys),
            t.user_attrs.get("error"),
        ]
        for t in study.trials
        if t.state.is_finished()
    ]
    return table(["number", "state", "value", *keys, "error"], rows, delimiter=",", missing="")


def render_report(metrics: dict[str, Any], study: optuna.Study) -> str:
    """The page."""
    trials = [trial for trial in study.trials if trial.state.is_finished()]
    history = search_history([(t.number, t.state.name, t.value) for t in trials], metrics["metric"])
    pictures = [
        picture(
            history, "Trials that were pruned or failed have no value, and are marked at the foot."
        )
    ]
    if importances := _importances(study):
        caption = "Functional ANOVA over the complete trials. From a few dozen it is only a hint."
        pictures.append(picture(parameter_importance(importances), caption))
    keys = list(dict.fromkeys(key for trial in trials for key in trial.params))
    complete = [trial for trial in trials if trial.state == TrialState.COMPLETE]
    for key in keys:
        if own := [trial for trial in complete if key in trial.params]:
            points = [(trial.params[key], trial.value) for trial in own]
            allowed: Any = own[0].distributions[key]
            figure = score_by_value(points, key, metrics["metric"], getattr(allowed, "log", None))
            pictures.append(picture(figure, "A dot for each complete trial."))
    shown = {"metrics": metrics, "pictures": pictures, "trials": trials, "keys": keys}
    return render_page("sweep.html.jinja", **shown)


def _importances(study: optuna.Study) -> dict[str, float]:
    values = [trial.value for trial in study.get_trials(states=[TrialState.COMPLETE])]
    if len(values) < _FEWEST or len(set(values)) < 2:
        return {}
    with ignoring_warnings():
        evaluator = optuna.importance.FanovaImportanceEvaluator(seed=0)
        return optuna.importance.get_param_importances(study, evaluator=evaluator)
