"""Open the recordings of seizure corpora, each with its patient, its seizures and its montage."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from eegtorch._runtime.listings import listing_once
from eegtorch._runtime.notices import notify
from eegtorch.core.channels import channel_key
from eegtorch.core.events import Span
from eegtorch.data._channels import listed
from eegtorch.data._labels import Labels, SeizureWords, UnclearLabelsError, warn_of_background
from eegtorch.data._lazy import GAP, SKIP, LazyRecording
from eegtorch.data._montage import Derivation
from eegtorch.data.datasets._copies import refuse_copy
from eegtorch.data.datasets._corpora import Corpus
from eegtorch.data.datasets._subjects import (
    announce_long_reading,
    find_subjects,
    warn_of_doubtful_subjects,
)
from eegtorch.data.io._paths import suffix
from eegtorch.data.io._reading import open_alone
from eegtorch.data.io._seizures import find_seizures
from eegtorch.data.io._verdicts import read_verdicts
from eegtorch.errors import InputError
from eegtorch.spatial.internal import Pairs, named_pairs

_BARE = (
    "no _events.tsv, summary, seizure list or annotation that says whether they hold a seizure; "
    "if they hold none, pass unlabelled=background"
)
_FOREIGN = "no channels that give a pair of the montage; name your own pairs, or pass montage=null"


class SeizureFile(NamedTuple):
    """``recording`` has the channels that ``derivation`` takes."""

    patient: str
    run: str
    recording: LazyRecording
    derivation: Derivation
    seizures: list[Span]
    corpus: str | None
    undecided: list[Span]

    @property
    def may_have_gaps(self) -> bool:
        """EDF stores integers, so days of it need not be searched for NaNs."""
        is_whole = suffix(Path(self.recording.name)) in (".edf", ".bdf")
        return not is_whole or any(event.label in (GAP, SKIP) for event in self.recording.events)


class _Opened(NamedTuple):
    path: Path
    owner: str
    recording: LazyRecording
    seizures: list[Span] | None
    undecided: list[Span]


@listing_once()
def open_corpora(
    corpora: Sequence[Corpus],
    naming: tuple[str | None, str | None],
    montage: Pairs | None,
    labels: Labels | None,
    is_labelled: bool,
    options: dict[str, Any],
    verdicts: str | None,
) -> tuple[list[str], list[SeizureFile]]:
    """The montage's channels, and the usable files. ``naming`` is the two patterns for paths."""
    pairs = [] if montage is None else [f"{a}-{b}" for a, b in named_pairs(montage)]
    words, opened, unclear = SeizureWords(labels), [], dict[str, object]()
    for corpus in corpora:
        owners = find_subjects(corpus.root, corpus.subjects, *naming)
        if naming[1] is None:
            warn_of_doubtful_subjects(owners, corpus.root)
        announce_long_reading({path: corpus.qualified(owner) for path, owner in owners.items()})
        reviews = read_verdicts(verdicts, corpus.root, list(owners))
        opened.append(own := list[_Opened]())
        for path, owner in owners.items():
            recording = open_alone(path, options)
            try:
                seizures = find_seizures(path, recording, words, is_labelled=is_labelled)
                if review := reviews.get(path):
                    seizures = review.seizures(seizures)
                undecided = review.undecided if review else []
                own.append(_Opened(path, owner, recording, seizures, undecided))
            except UnclearLabelsError as error:  # one message for the whole corpus
                unclear = {**error.labels, **unclear}
    if unclear:
        raise UnclearLabelsError(unclear)
    warn_of_background(words.background)
    recordings = [one.recording for own in opened for one in own if one.seizures is not None]
    if montage == "longitudinal" and not any(_derivation(pairs, r).derives for r in recordings):
        notify("no recording has a pair of the montage, so the channels are taken as they are")
        montage = None
    if montage is None:
        names = [name for recording in recordings for name in recording.channels]
        spellings = {channel_key(name): name for name in reversed(names)}
        pairs = [spellings[key] for key in dict.fromkeys(map(channel_key, names))]
    digests: dict[bytes, str] = {}
    usable = (_usable(c, own, pairs, digests) for c, own in zip(corpora, opened, strict=True))
    return pairs, [file for own in usable for file in own]


def _derivation(pairs: list[str], recording: LazyRecording) -> Derivation:
    return Derivation(pairs, recording.channels, recording.left_out)


def _usable(
    corpus: Corpus, opened: list[_Opened], pairs: list[str], digests: dict[bytes, str]
) -> list[SeizureFile]:
    files, left_out = [], dict[str, list[str]]()
    for path, owner, recording, seizures, undecided in opened:
        if seizures is None or not (derivation := _derivation(pairs, recording)).derives:
            left_out.setdefault(_BARE if seizures is None else _FOREIGN, []).append(path.name)
            continue
        recording, middle = recording.pick(derivation.channels), recording.n_samples // 2
        probe = recording.read(
            max(0, middle - 1000), min(recording.n_samples, middle + 1000), allow_gaps=True
        )
        if probe.diff().nan_to_num().any():
            refuse_copy(recording.name, probe, digests)
        run = path.name if path == corpus.root else path.relative_to(corpus.root).as_posix()
        patient, run = corpus.qualified(owner), corpus.qualified(run)
        files.append(
            SeizureFile(patient, run, recording, derivation, seizures, corpus.name, undecided)
        )
    notices = [
        f"{len(names)} recordings, such as {listed(names)}, have {cause}"
        for cause, names in left_out.items()
    ]
    if not files:
        raise InputError(f"nothing in {corpus.root} can be used: {'; '.join(notices)}")
    for notice in notices:
        warnings.warn(f"left out: {notice}", stacklevel=5)
    return files
