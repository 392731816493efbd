"""The estimators against the papers' worked examples, and their intervals against a known truth."""

import numpy as np
import pytest
from pytest import approx

from lakeshore.accuracy.estimators import StratifiedSample

DRAWS = 1000


def test_the_example_of_olofsson_and_others():
    counts = np.array([[66, 0, 5, 4], [0, 55, 8, 12], [1, 0, 153, 11], [2, 1, 9, 313]])
    sample = StratifiedSample.by_mapped_class(counts, np.array([18_000, 13_500, 288_000, 580_500]))
    areas = [sample.class_area(number) for number in range(4)]
    assert [area.value for area in areas] == approx([21_158, 11_686, 285_770, 581_386], abs=1)
    assert [1.96 * area.standard_error for area in areas] == approx([6158, 3756, 15_510, 16_282], abs=1)
    assert (areas[0].low, areas[0].high) == approx((21_158 - 6158, 21_158 + 6158), abs=1)
    users = [sample.users_accuracy(number) for number in range(4)]
    assert [item.value for item in users] == approx([0.88, 0.73, 0.93, 0.96], abs=0.005)
    assert [1.96 * item.standard_error for item in users] == approx([0.07, 0.10, 0.04, 0.02], abs=0.005)
    producers = [sample.producers_accuracy(number) for number in range(4)]
    assert [item.value for item in producers] == approx([0.75, 0.85, 0.93, 0.96], abs=0.005)
    assert 1.96 * producers[0].standard_error == approx(0.21, abs=0.005)
    overall = sample.overall_accuracy()
    assert (overall.value, overall.high - overall.value) == approx((0.95, 0.02), abs=0.005)


def test_the_example_of_stehman():
    mapped = "AAAAAAABBB" + "ABBBBBBBBB" + "BBCCCCCCBB" + "DDDDDDDDDD"
    reference = "AAAAACBABC" + "ABBBBBAABB" + "CCCCCDDBBA" + "DDDDDDDCCB"
    classes = (np.array(["ABCD".index(letter) for letter in text]) for text in (mapped, reference))
    sample = StratifiedSample(np.arange(40) // 10, *classes, np.ones(40), np.array([0.4, 0.3, 0.2, 0.1]))
    assert sample.class_area(0)[:2] == approx((0.35, 0.082), abs=0.001)
    assert sample.class_area(2)[:2] == approx((0.20, 0.064), abs=0.001)
    assert sample.overall_accuracy()[:2] == approx((0.63, 0.085), abs=0.001)
    assert sample.users_accuracy(1)[:2] == approx((0.574, 0.125), abs=0.001)
    assert sample.producers_accuracy(1).value == approx(0.794, abs=0.001)
    assert sample.matrix(4)[1, 2] == approx(0.08)


def test_a_sample_without_errors_claims_no_certainty():
    sample = StratifiedSample.by_mapped_class(20 * np.eye(2, dtype=int), np.array([1.0, 99.0]))
    assert sample.users_accuracy(0).low == approx(0.839, abs=0.001)  # Wilson's limit for 20 of 20
    assert sample.class_area(0).high > 10 and sample.producers_accuracy(0).low < 0.1
    assert sample.overall_accuracy().low < 0.9


def test_after_a_change_a_wrong_part_of_a_class_may_lie_in_the_largest_stratum():
    strata, mapped, counts = np.array([[0, 1, 1], [0, 1, 0], [50, 45, 5]])
    sample = StratifiedSample(strata, mapped, mapped, counts, np.array([100.0, 5.0]))
    assert sample.users_accuracy(1).low == approx(4.5 / (4.5 + 1.96 * 2), abs=0.001)


def test_the_skewed_interval_of_one_stratum_reaches_as_high_as_wilsons():
    sample = StratifiedSample.by_mapped_class(np.array([[995, 5]]), np.array([1000.0]))
    assert sample.class_area(1).high == approx(9.4, abs=0.1)
    assert sample.class_area(1, skewed=True).high == approx(11.65, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("design", ["simple", "stratified", "changed map"])
def test_intervals_hold_the_truth_19_times_in_20(design):
    random = np.random.default_rng(0)
    truth = random.choice(4, 200_000, p=[0.45, 0.27, 0.16, 0.12])

    def with_errors(share):
        return np.where(random.random(len(truth)) < share, random.integers(4, size=len(truth)), truth)

    mapped, earlier = with_errors(0.2), with_errors(0.4)
    strata = {"simple": np.zeros_like(truth), "stratified": mapped, "changed map": earlier}[design]
    members, right = [np.flatnonzero(strata == number) for number in np.unique(strata)], mapped == truth
    wanted = [right.mean()]
    for number in range(4):
        wanted += [(truth == number).sum(), right[mapped == number].mean(), right[truth == number].mean()]
    held = []
    for _ in range(DRAWS):
        cells = np.concatenate([random.choice(own, 400 // len(members)) for own in members])
        sample = StratifiedSample(
            strata[cells], mapped[cells], truth[cells], np.ones(400), np.bincount(strata)
        )
        kinds = sample.class_area, sample.users_accuracy, sample.producers_accuracy
        found = [sample.overall_accuracy(), *(kind(number) for number in range(4) for kind in kinds)]
        held.append([item.low <= true <= item.high for item, true in zip(found, wanted, strict=True)])
    shares = np.mean(held, axis=0)
    assert ((shares >= 0.92) & (shares <= 0.98)).all(), shares
