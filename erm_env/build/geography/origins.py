"""Puts each unit's origin at the depot that the log names."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from erm_env.build.reading.calls import Log
from erm_env.build.reading.origins import FLAG, ORIGIN_LONLAT
from erm_env.build.reading.station_names import depots_named, nearest_names, own_name

LEAST_SHARE = 0.1  # of the rows with an origin; if fewer name a depot, it is the wrong column
USUAL_SHARE = 0.6
SAME_SITE_DEGREES = 0.002


def place_origins(log: Log, names: Sequence[str], lonlat: np.ndarray) -> None:
    """Give the log's rows the depots' own names and positions, or propose a column that could.

    `names` and `lonlat` are the depots', and may repeat for each of a depot's places.
    """
    sites = pd.DataFrame(lonlat, pd.Index(names), ORIGIN_LONLAT).groupby(level=0)
    is_one_site = (sites.max() - sites.min()).max(axis=1) < SAME_SITE_DEGREES
    depots = sites.first()[is_one_site]
    if "origin" not in log.rows:
        _propose(log, names)
        return
    written = log.rows["origin"]
    counts = written.value_counts().drop("").loc[lambda count: count > 0]
    meant = {each: name for each, name in _meant(counts, names).items() if name in depots.index}
    _report(log, counts, counts.drop(list(meant)), names)
    stations = pd.Index([meant.get(each, "") for each in written.cat.categories])
    codes = written.cat.codes.to_numpy()
    log.rows[ORIGIN_LONLAT] = depots.reindex(stations).to_numpy()[codes]
    log.rows["origin"] = pd.Categorical(stations).take(codes)


def _meant(counts: pd.Series, names: Sequence[str]) -> dict[str, str]:
    """The depot of each value that fits only one. `counts` are rows, the commonest value first."""
    found = {each: depots_named(each, names) for each in counts.index[: 20 * len(names) + 500]}
    meant = {each: depots[0] for each, depots in found.items() if len(depots) == 1}
    # Where depots are bare numbers, R02 may mean 2. Then the boat RB02 does not.
    form = {each: re.sub(r"\d+", "0", own_name(each)) for each in meant}
    numbered = [each for each in meant if meant[each].isdigit()]
    if not numbered:
        return meant
    usual = counts[numbered].groupby(form).sum().idxmax()
    return {
        each: name
        for each, name in meant.items()
        if not name.isdigit() or form[each] in ("0", usual)
    }


def _report(log: Log, counts: pd.Series, strays: pd.Series, names: Sequence[str]) -> None:
    column, share = log.columns["origin"], 1 - strays.sum() / max(counts.sum(), 1)
    if not len(counts):
        raise ValueError(f"{log.path}: {column!r} ({FLAG}) is blank in every row that is kept.")
    if share < LEAST_SHARE:
        told = (
            f"{each[:40]!r} (nearest: {', '.join(map(repr, nearest_names(each, names, 2)))})"
            for each in strays.index[:5]
        )
        raise ValueError(
            f"{log.path}: only {share:.0%} of the values of {column!r} ({FLAG}) name one of the "
            f"depots, and no other. The commonest of the rest are {'; '.join(told)}. Write the "
            "names as the depots' file does, or choose another column."
        )
    if len(strays):
        commonest = ", ".join(f"{each[:40]!r} ({rows:,})" for each, rows in strays[:5].items())
        (log.remarks if share >= USUAL_SHARE else log.notes).append(
            f"{strays.sum():,} of {counts.sum():,} values of {column!r} name no depot, or several, "
            f"so those units' origins are unknown. The commonest are {commonest}."
        )


def _propose(log: Log, names: Sequence[str]) -> None:
    """Only the user knows whether a column holds the unit's station or the call's district."""
    for column, values in log.possible_origins.items():
        counts = values.value_counts()
        meant = _meant(counts, names)
        if len(set(meant.values())) > 1 and counts[list(meant)].sum() >= USUAL_SHARE * len(values):
            log.remarks.append(
                f"{column!r} holds the depots' names. If it says where the unit came from, and not "
                f"in whose area the call lay, give it to {FLAG}, to measure how drives grow with "
                "distance."
            )
