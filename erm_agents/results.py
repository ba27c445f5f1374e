"""What `evaluation` hands to `report`: finished episodes, and the rows that they fill."""

import platform
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from typing import Any, NamedTuple

import numpy as np

from erm_env.engine.record import mean_survival

FORMAT_VERSION = 1
DISTRIBUTION = "erm-gym"  # pip's name for erm
OWN_REWARD = "own_reward"  # an episode's sum, if the reward is a user's function
FRAME_S = 120.0  # between the frames of a film
STEPS_PER_CELL = 16  # a film's positions are rounded to this grain, so that they compress well
_LIBRARIES = ("erm", "gymnasium", "numba", "numpy", "ortools", "pettingzoo", "scipy", "torch")


@dataclass(frozen=True)
class Row:
    """A line of results.csv. Several can share one episode."""

    case: str
    scenario: str
    policy: str  # the label
    group: str
    seed: int | None
    chain: int
    key: str
    scored_as: str = ""  # the benchmark whose references apply
    in_dataset: bool = False  # whether its play goes into a Minari dataset


@dataclass(frozen=True)
class Result:
    """One policy's episode on one chain."""

    figures: dict[str, float]  # the numeric columns of results.csv
    origin: dict[str, Any]  # the scenario's hash, the settings, the policy and library versions
    arrays: dict[str, np.ndarray]  # each call's `response_s`, `cell` and any `priority`; a film

    @property
    def priorities(self) -> list[dict[str, Any]]:
        """The classes of calls, most urgent first; none under the papers' rules."""
        return self.origin["env"].get("operations", {}).get("priorities", [])

    @property
    def all_figures(self) -> dict[str, float]:
        """With the objectives that earlier releases, whose calls had one job each, did not save."""
        if "survival" in self.figures or not self.priorities:
            return self.figures
        figures, late, total_s = self.figures, 0.0, 0.0
        for name, weight in ((each["name"], each["weight"]) for each in self.priorities):
            if weighted := weight * figures[f"calls_{name}"]:
                late += weighted * (1 - figures[f"on_target_share_{name}"])
                total_s += weighted * figures[f"mean_response_s_{name}"]
        # The weights were scaled, by the factor that the weighted response shows.
        share = late * figures["weighted_response_s"] / (total_s or np.nan)
        return figures | {"survival": mean_survival(self.arrays), "weighted_late_share": share}


@dataclass(frozen=True)
class CityReferences:
    """The weighted responses that score 0 and 1 in one city of a benchmark."""

    name: str
    kind: str  # "real" or "generated"
    fingerprint: str
    conditions: str  # a hash of the settings that a policy may not choose
    chains: list[int]
    calls: list[int]  # for each chain, as are the next two
    best_static_s: list[float]
    lookahead_s: list[float]
    # The dispatching track's one to beat: its `policy`, `settings` and `env`, and its responses.
    tuned_dispatch: dict[str, Any] = field(default_factory=dict)
    tuned_dispatch_s: list[float] = field(default_factory=list)
    # In each chain, of best_static and of the one to beat. Only the -v2 suites have them.
    overtime_s: list[float] = field(default_factory=list)
    tuned_dispatch_overtime_s: list[float] = field(default_factory=list)


def overtime_ratio(own_s: Any, usual_s: Any) -> float:
    """The mean over the cities that have overtime, given each one's sums."""
    ratios = [own / usual for own, usual in zip(own_s, usual_s, strict=True) if usual > 0]
    return float(np.mean(ratios)) if ratios else np.nan


class Track(NamedTuple):
    """What a method was allowed. Methods are ranked only against those of the same `name`."""

    dispatch: str = "nearest"  # the rule; several are joined by "+"
    sees: str = "model"  # or "observations"

    @property
    def dispatches(self) -> bool:
        return self.dispatch != "nearest"

    @property
    def name(self) -> str:
        return f"{'dispatching' if self.dispatches else 'stationing'}, {self.sees}"

    @classmethod
    def of_all(cls, tracks: Iterable["Track"]) -> "Track":
        """The most that a method was allowed in any of its episodes."""
        rules, sights = map(set, zip(*tracks, strict=True))
        return cls("+".join(sorted(rules)), "model" if "model" in sights else "observations")


@dataclass(frozen=True)
class Scoresheet:
    """What a benchmark's scores are made from."""

    benchmark: str
    cities: list[CityReferences]
    # By method, then by run: for each city, the weighted response in each chain, or NaN.
    responses_s: dict[str, dict[str, list[np.ndarray]]]
    late_share: dict[str, float]  # of each method's decisions, if it had a time limit
    tracks: dict[str, Track] = field(default_factory=dict)  # of each method that has an episode
    overtime: dict[str, float] = field(default_factory=dict)  # of each, over best_static's


@cache
def installed_version(library: str) -> str | None:
    """Runs record our own under "erm", which was once the distribution's name too."""
    for name in (DISTRIBUTION, "erm") if library == "erm" else (library,):
        with suppress(metadata.PackageNotFoundError):
            found = metadata.distribution(name)
            # PyPI's "erm" is another project.
            if name != "erm" or found.entry_points.select(value="erm_agents.cli:main"):
                return found.version
    return None


def library_versions() -> dict[str, str]:
    found = {name: version for name in _LIBRARIES if (version := installed_version(name))}
    return {"python": platform.python_version()} | found
