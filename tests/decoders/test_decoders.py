"""The decoders against enumeration."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from erm_agents.decoders import apportion, fast_match, match, rebalance

SOLVERS = pytest.mark.parametrize("solver", [match, fast_match])


@SOLVERS
@pytest.mark.parametrize("scale", [1e-12, 1, 1e15])
def test_matching_finds_the_best_of_all_placements(solver, scale):
    rng = np.random.default_rng(0)
    for case in range(40):
        rows = np.arange(rng.integers(1, 5))
        scores = rng.normal(size=(len(rows), rng.integers(len(rows), 7)))
        scores = scale * (scores.round() if case % 2 else scores)  # rounding makes ties
        if case % 3 == 0:
            scores[rng.random(scores.shape) < 0.4] = -np.inf
            scores[rows, rows] = 0
        placements = itertools.permutations(range(scores.shape[1]), len(rows))
        best = max(scores[rows, columns].sum() for columns in placements)

        chosen = solver(scores)

        assert len(set(chosen)) == len(rows)
        assert scores[rows, chosen].sum() == pytest.approx(best, abs=1e-9 * scale)


@pytest.mark.parametrize("shape", [(26, 39), (39, 39), (200, 300)])
def test_both_solvers_reach_the_same_total_at_full_size(shape):
    scores, rows = np.random.default_rng(1).random(shape), np.arange(shape[0])
    totals = [scores[rows, solver(scores)].sum() for solver in (match, fast_match)]
    assert totals[0] == pytest.approx(totals[1], abs=1e-8)


@SOLVERS
def test_an_empty_region_gets_an_empty_matching(solver):
    assert solver(np.zeros((0, 3))).shape == (0,)


@SOLVERS
@pytest.mark.parametrize(
    ("scores", "message"),
    [
        (np.zeros((3, 2)), r"shape \(3, 2\)"),
        (np.zeros(3), r"shape \(3,\)"),
        ([[0, np.nan]], "holds nan"),
        ([[0, np.inf]], "holds inf"),
        ([[0, -np.inf], [0, -np.inf]], "forbids"),
        ([[-np.inf]], "forbids"),
    ],
)
def test_unusable_scores_are_refused(solver, scores, message):
    with pytest.raises(ValueError, match=message):
        solver(scores)


def test_apportionment_is_the_nearest_split_to_the_capped_quotas():
    rng = np.random.default_rng(2)
    for _ in range(100):
        shares, caps = rng.random(3) ** 3 + 1e-3, rng.integers(0, 6, 3)
        total = int(rng.integers(caps.sum() + 1))
        low, high = 0.0, 1e5  # raise the level until the capped quotas fill the total
        for _ in range(60):
            level = (low + high) / 2
            quotas = np.minimum(level * shares, caps)
            low, high = (level, high) if quotas.sum() < total else (low, level)
        splits = [s for s in itertools.product(*(range(c + 1) for c in caps)) if sum(s) == total]

        counts = apportion(shares, total, caps)

        assert tuple(counts) in splits
        nearest = min(((split - quotas) ** 2).sum() for split in splits)
        assert ((counts - quotas) ** 2).sum() == pytest.approx(nearest, abs=1e-6)


def test_regions_without_a_share_take_the_overflow_evenly():
    assert apportion([1, 0, 0], 6, [2, 5, 5]).tolist() == [2, 2, 2]


def high_level_view(rng):
    depot_region = rng.permutation([0, 0, 0, 1, 1, 2, 2, 3, 3])
    depot = rng.permutation(9)[:5]
    return {
        "arrival_time": rng.uniform(0, 900, (5, 9)).astype(np.float32),
        "depot": depot,
        "depot_region": depot_region,
        "places": np.bincount(depot_region),
        "region": depot_region[depot],
        "responders": np.bincount(depot_region[depot], minlength=4),
    }


@pytest.mark.parametrize("seed", range(30))
def test_the_flow_makes_the_fewest_and_quickest_moves(seed):
    rng = np.random.default_rng(seed)
    seen = high_level_view(rng)
    counts = np.bincount(rng.permutation(seen["depot_region"])[:5], minlength=4)
    moves = int(np.maximum(seen["responders"] - counts, 0).sum())
    empty = sorted(set(range(9)) - set(seen["depot"]))
    plans = []
    for movers in map(list, itertools.combinations(range(5), moves)):
        for places in map(list, itertools.permutations(empty, moves)):
            regions = seen["region"].copy()
            regions[movers] = seen["depot_region"][places]
            if (np.bincount(regions, minlength=4) == counts).all():
                plans.append((seen["arrival_time"][movers, places].sum(), regions.tolist()))

    assert rebalance(seen, counts).tolist() == min(plans)[1]


def test_unchanged_counts_move_nobody_and_need_no_travel_times():
    seen = high_level_view(np.random.default_rng(0))
    del seen["arrival_time"]
    regions = rebalance(seen, seen["responders"].tolist())
    assert regions.tolist() == seen["region"].tolist()
    assert regions is not seen["region"]


@pytest.mark.parametrize("counts", [[1, 1, 1, 1], [5, 0, 0, 0], [3, 2], [3, 2, 1, -1]])
def test_impossible_counts_are_refused(counts):
    with pytest.raises(ValueError, match="counts"):
        rebalance(high_level_view(np.random.default_rng(0)), counts)


def exact_total(scores, columns):
    return sum(Fraction(scores[row, column]) for row, column in enumerate(columns))


@SOLVERS
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "masks",
    [
        [-1e9],
        [np.finfo(np.float32).min],
        [np.finfo(float).min],
        [1e30],
        [-1e15, -1e30],
        [np.finfo(float).min, np.finfo(float).max / 1e9],
    ],
)
def test_a_large_finite_mask_leaves_the_other_scores_whole(solver, masks):
    """Even where a row is masked whole, or a masked pair cannot be avoided."""
    rng = np.random.default_rng(0)
    for share in np.linspace(0.1, 0.8, 12):
        scores = rng.normal(size=(4, 5)) / 1000
        scores = np.where(rng.random((4, 5)) < share, rng.choice(masks, (4, 5)), scores)
        best = max(exact_total(scores, own) for own in itertools.permutations(range(5), 4))
        assert exact_total(scores, solver(scores)) == best


@SOLVERS
def test_masks_of_many_sizes_choose_as_minus_infinity_does(solver):
    rng = np.random.default_rng(0)
    scores, masked = rng.normal(size=(26, 39)), rng.random((26, 39)) < 0.5
    truth = linear_sum_assignment(np.where(masked, -np.inf, scores), maximize=True)[1]
    chosen = solver(np.where(masked, -(10 ** rng.uniform(3, 300, scores.shape)), scores))
    assert chosen.tolist() == truth.tolist()
