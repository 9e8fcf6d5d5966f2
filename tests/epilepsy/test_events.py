import math
import random

import numpy as np
import pytest

from eegtorch.epilepsy import EventRule, Scores, find_events, score_events, score_samples
from eegtorch.epilepsy._scoring import score_examined, summarize_patients
from eegtorch.errors import InputError

PLAIN = {"smoothing": 0, "merge_gap": 0, "min_duration": 0}


@pytest.mark.parametrize(
    ("hypothesis", "hits", "false_alarms"),
    [
        ([(960, 970)], 0, 1),
        ([(960, 971)], 1, 0),
        ([(0, 3600)], 1, 11),
        ([], 0, 0),
        ([(5, 9), (90, 99), (200, 209)], 0, 2),
    ],
)
def test_szcores_rules(hypothesis, hits, false_alarms):
    scores = score_events([(1000, 1040)], hypothesis, 3600)
    assert (scores.true_positives, scores.false_positives) == (hits, false_alarms)
    assert scores.f1 == 2 * hits / (1 + hits + false_alarms)
    assert scores.false_alarms_per_day == 24 * false_alarms


def test_unsorted_and_nested_events_score_as_their_union():
    rng = random.Random(0)
    for _ in range(30):
        sides = [
            [(a := rng.randrange(3000), a + rng.randrange(1, 400)) for _ in range(6)]
            for _ in range(2)
        ]
        masks = [
            np.any([(np.arange(3600) >= a) & (np.arange(3600) < b) for a, b in side], 0)
            for side in sides
        ]
        unions = [
            np.flatnonzero(np.diff(mask, prepend=0, append=0)).reshape(-1, 2) for mask in masks
        ]
        assert score_events(*sides, 3600) == score_events(*unions, 3600)
        samples = score_samples(*sides, 3600)
        assert (samples.true_positives, samples.false_negatives) == (
            (masks[0] & masks[1]).sum(),
            (masks[0] & ~masks[1]).sum(),
        )


def test_delays_and_sums():
    scores = score_events([(100, 140), (1000, 1040), (2000, 2040)], [(112, 120), (995, 1001)], 3600)
    assert (scores.delays, (scores + scores).delay, (scores + scores).duration) == (
        (12, -5),
        3.5,
        7200,
    )
    assert math.isnan(Scores().f1)


def test_a_patient_whose_seizures_are_all_missed_counts_as_zero():
    one = [(100, 140)]
    cases = [("a", one, one), ("a", [], []), ("b", one, []), ("c", [], [])]
    means = summarize_patients(
        (name, *score_examined(*own, 900, [(0, 900)])) for name, *own in cases
    )
    assert (means["events"]["f1"], means["events"]["precision"], means["hours"]) == (0.5, 1, 1)


@pytest.mark.parametrize("events", [[(1000, 40)], [(4000, 4010)], [(math.nan, 1)], [1000, 1040]])
def test_impossible_events_are_refused(events):
    with pytest.raises(InputError, match=r"\(start, end\) in seconds"):
        score_events(events, [], 3600)


@pytest.mark.parametrize(
    ("options", "events"),
    [
        ({}, [(4, 16), (20, 24), (48, 52)]),
        ({"release": 0.8}, [(8, 12), (20, 24), (48, 52)]),
        ({"merge_gap": 5}, [(4, 24), (48, 52)]),
        ({"min_duration": 5}, [(4, 16)]),
        ({"smoothing": 8, "threshold": 0.7}, [(4, 20)]),
    ],
)
def test_each_step_from_probabilities_to_events(options, events):
    p = [0, 0.6, 0.9, 0.6, 0.1, 0.9, 0, 0.7, 0.7, 0, 0, 0, 1, 0]
    assert find_events(p, 4 * np.arange(14), 4, EventRule(**PLAIN | options)) == events


def test_no_event_spans_an_unknown_window():
    assert find_events([1, math.nan, 1], [0, 4, 8], 4, EventRule(**PLAIN)) == [(0, 4), (8, 12)]
    assert find_events([math.nan], [0], 4) == find_events([], [], 4) == []
    with pytest.raises(InputError, match="above threshold"):
        EventRule(threshold=0.4)
