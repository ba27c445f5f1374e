"""The classes of a log's calls: their order of urgency, and their shares through the week."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import stats

from erm_env.build.fitting.demand import PERIOD_OF_HOUR, PERIODS
from erm_env.build.reading.columns import matches
from erm_env.build.reading.names import natural, words
from erm_env.scenario.operations import MAX_PRIORITIES, Priority

# Assumed for the most and the least urgent class; those between are spaced by equal ratios.
WEIGHTS = (4.0, 1.0)
TARGETS_S = (480.0, 1200.0)
RARE_SHARE = 0.05  # of the timed calls
MIN_RESPONSES = 20  # for a class's own median to say where it ranks
# What a label says of its urgency where no times do. The first rule that matches decides.
URGENCY_WORDS = (
    (4, r"\b(non|not|low|routine|minor|green)"),
    (0, r"\b(critical|immediate|life threat|purple)"),
    (1, r"\b(high|emergen|red\b)"),
    (2, r"\burgent"),
    (3, r"\b(medium|moderate|amber|yellow)"),
)


def order_of_urgency(
    labels: np.ndarray, response_s: np.ndarray, given: Sequence[str], notes: list[str]
) -> list[str]:
    """The labels that occur, most urgent first. `given` is --priorities."""
    counts = pd.Series(labels[labels != ""]).value_counts()
    names = sorted(counts.index, key=natural)
    if len(names) > MAX_PRIORITIES:
        raise ValueError(
            f"The priority column has {len(names)} values, as {list(counts.index[:8])}, and the "
            f"limit is {MAX_PRIORITIES}. Check --priority-column, or keep some with --priorities."
        )
    if given:
        found = [np.array(names)[matches(pd.Series(names), pattern)] for pattern in given]
        return list(dict.fromkeys(str(name) for each in found for name in each))
    if len(names) < 2:
        return names
    samples = {name: response_s[(labels == name) & np.isfinite(response_s)] for name in names}
    order = _by_response({k: v for k, v in samples.items() if len(v) >= MIN_RESPONSES}, names)
    basis = "how soon they are answered"
    if order is None:
        order, basis = _by_words(names), "their names"
    if order is None:
        raise ValueError(
            f"The records do not show which of the priorities {names} is the most urgent. List "
            f"them with --priorities, most urgent first, as --priorities {' '.join(names)}."
        )
    notes.append(
        f"By {basis}, the priorities run from the most urgent: {', '.join(order)} "
        "(see --priorities)."
    )
    return order


def _by_response(samples: dict[str, np.ndarray], names: list[str]) -> list[str] | None:
    if len(samples) < 2 or not stats.kruskal(*samples.values()).pvalue < 0.001:
        return None
    soonest = sorted(samples, key=lambda name: np.median(samples[name]))
    # A scale such as 1, 2, 3 or A to E runs one way or the other, unless the times clearly differ.
    if len({re.sub(r"\d+|\b[A-Za-z]$", "#", name) for name in names}) == 1:
        total = sum(map(len, samples.values()))
        common = [name for name in soonest if len(samples[name]) >= RARE_SHARE * total]
        common = common if len(common) > 1 else soonest  # a rare class may be of another nature
        scale = names if names.index(common[0]) < names.index(common[-1]) else names[::-1]
        timed = [samples[name] for name in scale if name in common]
        steps = pairwise(timed)
        if all(stats.mannwhitneyu(a, b, alternative="greater").pvalue > 0.001 for a, b in steps):
            return scale
    if (named := _by_words(names)) and [name for name in named if name in samples] == soonest:
        return named
    return soonest + [name for name in names if name not in samples]


def _by_words(names: list[str]) -> list[str] | None:
    rank = {
        name: next((level for level, rule in URGENCY_WORDS if re.search(rule, words(name))), -1)
        for name in names
    }
    settled = -1 not in rank.values() and len(set(rank.values())) == len(names)
    return sorted(names, key=rank.__getitem__) if settled else None


def assumed_classes(names: Sequence[str]) -> tuple[Priority, ...]:
    """Classes of equal share, of which the less urgent half has no siren."""
    count = len(names)
    weights = np.geomspace(*WEIGHTS, count).round(2) if count > 1 else [1.0]
    targets_s = 60 * (np.geomspace(*TARGETS_S, count) / 60).round()
    return tuple(
        Priority(name[:100], 1 / count, weights[rank], targets_s[rank], rank < count / 2)
        for rank, name in enumerate(names)
    )


def with_shares(
    priorities: Sequence[Priority], classes: np.ndarray, hour_of_week: np.ndarray
) -> tuple[Priority, ...]:
    """`classes` is each call's rank, and `hour_of_week` its hour; either is -1 if unknown."""
    count = len(priorities)
    overall = np.bincount(classes[classes >= 0], minlength=count) / (classes >= 0).sum()
    known = (classes >= 0) & (hour_of_week >= 0)
    counts = np.zeros((PERIODS, count))
    np.add.at(counts, (PERIOD_OF_HOUR[hour_of_week[known]], classes[known]), 1)
    # A period leans on the same hours of all days, and those on the whole week.
    blocks = shrunk(counts.reshape(2, -1, count).sum(axis=0), np.tile(overall, (PERIODS // 2, 1)))
    hourly = shrunk(counts, np.tile(blocks, (2, 1)))[PERIOD_OF_HOUR].round(4)
    return tuple(
        replace(
            priority,
            share=round(float(overall[rank]), 4),
            share_by_hour=tuple(hourly[:, rank].tolist()) if count > 1 else (),
        )
        for rank, priority in enumerate(priorities)
    )


def shrunk(counts: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """Each row's shares, pulled towards `prior` as hard as makes the counts likeliest."""
    prior = np.maximum(prior, 1e-6)
    seen = counts.any(axis=1)  # SciPy 1.15 refuses a row without calls
    own, calls = counts[seen], counts[seen].sum(axis=1)
    strength = max(
        np.geomspace(3, 1e6, 25),
        key=lambda each: stats.dirichlet_multinomial.logpmf(own, each * prior[seen], calls).sum(),
    )
    shares = counts + strength * prior
    return shares / shares.sum(axis=1, keepdims=True)
