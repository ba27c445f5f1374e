import itertools
import math

import numpy as np
import pytest

from erm_agents.report.statistics import _interval, paired


@pytest.mark.parametrize("seed", range(5))
def test_p_equals_the_count_over_all_sign_flips(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(0.5, 1, 8), rng.normal(0, 1, 8)
    flipped = np.array(list(itertools.product((1, -1), repeat=8))) @ (a - b)

    result = paired(a, b)

    assert result.p == pytest.approx(np.mean(np.abs(flipped) >= abs(sum(a - b)) - 1e-12))
    assert result.difference == pytest.approx(a.mean() - b.mean())


def test_pairing_removes_what_the_chains_share():
    shared = np.random.default_rng(0).normal(200, 50, 10)

    result = paired(shared - 1 + np.tile([-0.1, 0.1], 5), shared)

    assert -1.1 < result.low < -1 < result.high < -0.9
    assert result.p == 2 / 2**10


def coverage(count, trials, draw):
    samples = draw(np.random.default_rng(count), (trials, count))
    return np.mean([low < 0 < high for low, high in map(_interval, samples)])


def bell(rng, shape):
    return rng.normal(0, 2, shape)


def lopsided(rng, shape):
    """The mean gap over 200 calls, of which most gain nothing and a few gain minutes."""
    calls = rng.exponential(200, (*shape, 200)) * (rng.random((*shape, 200)) < 0.15)
    return calls.mean(axis=-1) - 30


@pytest.mark.parametrize("draw", [bell, lopsided])
@pytest.mark.parametrize("count", [2, 3, 4, 5, 6, 7, 8, 9, 10, 30])
def test_intervals_cover_the_truth_95_times_in_100(count, draw):
    trials = 2000 if count < 10 else 400

    assert coverage(count, trials, draw) == pytest.approx(0.95, abs=3 * (0.0475 / trials) ** 0.5)


@pytest.mark.slow
@pytest.mark.parametrize("draw", [bell, lopsided])
@pytest.mark.parametrize("count", [2, 3, 5, 9, 10, 11, 15, 26, 100])
def test_coverage_is_within_a_point_of_95(count, draw):
    assert coverage(count, 5000, draw) == pytest.approx(0.95, abs=0.01)


def test_two_chains_get_students_interval():
    assert paired([46.2, 55.1], [0, 0])[1:3] == pytest.approx((-5.9, 107.2), abs=0.05)


def test_resampled_intervals_are_as_wide_as_students():
    samples = np.random.default_rng(0).normal(3, 2, (20, 10))
    results = [paired(sample, np.zeros(10)) for sample in samples]

    exact_widths = 2 * 2.262 * samples.std(axis=1, ddof=1) / math.sqrt(10)
    assert [each.high - each.low for each in results] == pytest.approx(exact_widths, rel=0.1)


@pytest.mark.filterwarnings("error")
def test_degenerate_inputs():
    assert paired([1, 2, 3], [1, 2, 3]) == (0, 0, 0, 1, 3)
    assert paired([5], [3]) == pytest.approx((2, math.nan, math.nan, 1, 1), nan_ok=True)
    assert paired([1, math.nan, 4], [0, 1, 1]) == pytest.approx((2, -10.706, 14.706, 0.5, 2), 1e-4)
    assert paired([], []).pairs == 0


@pytest.mark.parametrize(("a", "b"), [([1, 2], [1]), ([[1]], [[1]]), ([math.inf], [0])])
def test_unpaired_inputs_are_refused(a, b):
    with pytest.raises(ValueError, match="chain"):
        paired(a, b)
