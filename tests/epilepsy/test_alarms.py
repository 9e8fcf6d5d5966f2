import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegtorch import epilepsy
from eegtorch.epilepsy.internal import Counts, Course, count_alarms, summarize_alarms

RULE = epilepsy.EventRule(smoothing=0, merge_gap=90, min_duration=0)


@given(st.integers(0, 10_000), st.sampled_from([0.3, 0.5, 0.9]))
def test_counts_equal_timescorings_once_the_rule_merges_as_it_does(seed, threshold):
    rng, onset = np.random.default_rng(seed), 10.0 * np.arange(720)
    p = np.repeat(rng.random(240) ** 12, 3)
    p[(first := rng.integers(600)) : first + 70] = 1
    seizures = [(t, t + rng.integers(10, 200)) for t in 5.5 + 900 * rng.permutation(8)[:4]]
    counts = count_alarms(Course(p, onset, 10.0, 7200.0, seizures), RULE, [threshold])
    rule = epilepsy.EventRule(0, threshold, min(0.5, threshold), 90, 0)
    theirs = epilepsy.score_events(seizures, epilepsy.find_events(p, onset, 10, rule), 7200)
    assert (counts.found[0], counts.false[0]) == (theirs.true_positives, theirs.false_positives)


def test_a_short_seizure_is_neither_found_nor_missed_nor_a_false_alarm():
    course = Course(np.eye(360)[10], 10.0 * np.arange(360), 10.0, 3609.0, [(100, 109)])
    counts = count_alarms(course, RULE, [0.5])
    assert (counts.found[0], counts.false[0], counts.seizures, counts.hours) == (0, 0, 0, 1)


def patient(found, seizures, false, hours):
    return Counts(np.array([found]), np.array([false]), np.array([0]), seizures, hours, 0)


def test_one_patients_intervals_are_the_tabulated_exact_ones():
    summary = summarize_alarms([patient(8, 10, 3, 2.0)])
    assert summary["sensitivity_interval"] == pytest.approx([0.4439, 0.9748], abs=1e-4)
    assert summary["alarms_per_hour_interval"] == pytest.approx([0.619 / 2, 8.767 / 2], abs=1e-3)
    none = summarize_alarms([patient(0, 0, 0, 1.0)])
    assert none["alarms_per_hour_interval"] == pytest.approx([0, 3.689], abs=1e-3)
    assert none["sensitivity"] is None


def test_patients_who_differ_widen_the_intervals():
    summary = summarize_alarms([patient(100, 100, 400, 1.0), patient(0, 100, 0, 1.0)])
    assert summary["sensitivity_interval"] == [0, 1]
    assert summary["alarms_per_hour_interval"] == [0, 400]


def test_time_without_windows_is_no_background():
    onset = np.r_[0:1790:10, 36_000:37_790:10].astype(float)
    course = Course(np.zeros(len(onset)), onset, 10.0, 72_000.0, [(5000, 5100)])
    assert count_alarms(course, RULE, [0.5]).hours == 1
