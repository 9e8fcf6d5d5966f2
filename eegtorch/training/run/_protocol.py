"""Say in words which model was scored on which data, by which split."""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from eegtorch._runtime.config import flattened, options, shipped_configs
from eegtorch.data import Trials
from eegtorch.models import Pipeline
from eegtorch.models.internal import describe_adaptation, takes_whole_sessions
from eegtorch.training.run._settings import Settings

_SPLITS = {
    "split_by_run": "recordings held out in turn",
    "split_by_subject": "whole subjects held out in turn",
    "split_by_corpus": "whole corpora held out in turn",
    "split_by_recording": "recordings held out in turn, of patients who were trained on",
    "split_by_seizure": "each seizure's recording held out in turn",
    "split_by_session": "trained on the earlier sessions, tested on the later ones",
    "split_within_session": "stratified folds within each session, as in MOABB",
    "split_fixed": "a fixed training set and test set",
    "split_stratified": "stratified folds",
}


def protocol(content: dict[str, Any], settings: Settings, trials: Trials) -> dict[str, str]:
    """Of a resolved config."""
    name = str(settings.split["_target_"])
    split = _SPLITS.get(name.removeprefix("eegtorch.data."), name)
    split += ", within each subject" if settings.split["within_subject"] else ", one model for all"
    if settings.options.pretrain and len(trials.subjects) > 1:
        split += ", after learning from the other subjects"
    if prior := settings.options.prior:
        source = "the other subjects" if prior.source == "others" else "each training set"
        split += f", with settings learnt from {source}"
    model = f"{settings.init}, tuned" if settings.init else _model(content["model"]["stages"])
    is_partly_new = settings.is_partly_new
    model = settings.init if is_partly_new and settings.init else model
    return {
        "model": f"{model}: {settings.origin}" if is_partly_new else model,
        "data": _data(settings.data, trials),
        "split": split,
        "adaptation": adaptation_in_words(settings),
    }


def adaptation_in_words(settings: Settings) -> str:
    """What is done to a recording without its labels."""
    alignment, adaptation = settings.options.alignment, settings.options.adaptation
    recentres = adaptation is not None and adaptation.centre is not None
    said = describe_adaptation(alignment, recentres, adaptation.mode if adaptation else "others")
    if not takes_whole_sessions(settings.start or Pipeline(settings.model.stages)):
        return said
    own = "batch normalisation by all trials of the recording that is scored, without labels"
    return own if said == "none" else f"{said}; {own}"


def _data(section: Mapping[str, Any], trials: Trials) -> str:
    root = section.get("root")
    folders = [
        Path(str(one)).resolve().name for one in (root if isinstance(root, list) else [root])
    ]
    loader = str(section["_target_"]).removeprefix("eegtorch.data.load_")
    name = ", ".join(folders) if root else str(section.get("dataset") or loader)
    if trials.simulated and "simulated" not in name:
        name += " (simulated)"
    if trials.simulated and (rhythm := section.get("rhythm")):
        name += f", with a rhythm near {rhythm:g} Hz"
    count, task = len(trials.subjects), " or ".join(trials.classes)
    amount = f"{len(trials)} trials"
    if frame := trials.windowing.frame:
        task = ", ".join(trials.classes) if trials.regression else task
        amount = f"every {frame:g} s in {len(trials)} windows"
    return f"{name}: {task}, {amount} of {count} subject{'s' * (count > 1)}"


def _model(stages: Any) -> str:
    """List the stages' classes, after the name of the shipped model that has just those."""
    own = flattened({"": stages}, lists=True)
    listed = ", ".join(
        dict.fromkeys(str(name).rpartition(".")[2] for name in _classes(own).values())
    )
    names = [name for name in options("model") if _classes(_shipped(name)) == _classes(own)]
    marks = (item for item in _shipped("band_search").items() if item[0].startswith(".features"))
    if names == ["filter_bank"] and all(own.get(key) == value for key, value in marks):
        names = ["band_search"]  # which only changes values of that one
    return f"{names[0]} ({listed})" if names else listed


def _classes(flat: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in flat.items() if key.endswith("._target_")}


@functools.cache
def _shipped(name: str) -> dict[str, Any]:
    text = (shipped_configs() / f"model/{name}.yaml").read_bytes()
    content = yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    return flattened({"": content["model"]["stages"]}, lists=True)
