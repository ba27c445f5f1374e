import itertools
import math

import numpy as np
import pytest

from erm_agents.report.statistics import paired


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


def test_intervals_on_ten_chains_cover_the_truth_95_times_in_100():
    samples = np.random.default_rng(0).normal(3, 2, (200, 10))
    results = [paired(sample, np.zeros(10)) for sample in samples]

    assert 0.92 <= np.mean([each.low < 3 < each.high for each in results]) <= 0.985
    exact_widths = 2 * 2.262 * samples.std(axis=1, ddof=1) / math.sqrt(10)  # Student's t
    assert [each.high - each.low for each in results] == pytest.approx(exact_widths, rel=0.1)


@pytest.mark.filterwarnings("error")
def test_degenerate_inputs():
    assert paired([1, 2, 3], [1, 2, 3]) == (0, 0, 0, 1, 3)
    assert paired([5], [3]) == pytest.approx((2, math.nan, math.nan, 1, 1), nan_ok=True)
    assert paired([1, math.nan, 4], [0, 1, 1]) == (2, 1, 3, 0.5, 2)
    assert paired([], []).pairs == 0


@pytest.mark.parametrize(("a", "b"), [([1, 2], [1]), ([[1]], [[1]]), ([math.inf], [0])])
def test_unpaired_inputs_are_refused(a, b):
    with pytest.raises(ValueError, match="chain"):
        paired(a, b)
