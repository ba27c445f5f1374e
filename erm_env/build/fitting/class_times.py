"""Brings each priority's times and speed nearer to the records, one replay at a time."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from erm_env.build.fitting import timing
from erm_env.build.fitting.arrivals import Race
from erm_env.build.fitting.drives import match_drives
from erm_env.build.fitting.priorities import RARE_SHARE
from erm_env.build.fitting.responses import Match, match_responses
from erm_env.build.fitting.slope import Slope
from erm_env.scenario import Scenario
from erm_env.scenario.model import WEEK_HOURS

TURNOUT_S = 60.0  # assumed where the records do not part it from call handling; NFPA 1710's
SIREN_GAIN = 1.1  # a class must drive this much slower than the first to count as without one
QUARTILE = 0.6745  # of the standard normal distribution
SHORT_WAIT_S = 600  # as after a diversion; more is left out, lest speed offset a small roster
MAX_DIVERSION_GAIN_S = 1800
CUT_OFF_S = 900  # beyond the median delay


def wait_s(calls: np.ndarray) -> np.ndarray:
    return calls["dispatch_s"] - calls["time_s"] - calls["handling_s"]


def tick_s(seconds: np.ndarray) -> float:
    """60 if these spans were read off a clock of whole minutes, and otherwise 0."""
    return 60.0 * (np.mean(seconds[np.isfinite(seconds)] % 60 == 0) > 0.95)


class ClassTimes:
    """The settings so far. Each replay under them shows how to improve them."""

    def __init__(
        self, scenario: Scenario, stages: pd.DataFrame, diverted: float | None, slope: Slope | None
    ) -> None:
        """`stages` has each call's seconds to its first unit's stages, its `rank` or -1, and
        whether it was `stood_down`. `diverted` is the share of calls that lost a unit, if known.
        Without a `slope`, drives are in proportion to their length.
        """
        assert scenario.operations is not None
        self.city = scenario if slope else replace(scenario, travel_factor=np.ones(WEEK_HOURS))
        self.slope, self.assumed_ordinary = slope, scenario.operations.ordinary_factor
        self.service, self.operations = scenario.service, scenario.operations
        self.stages, self.diverted = stages, diverted
        self.fitted = set() if slope else {"speed"}
        self.scatters: dict[str, dict[int, float]] = {}
        self.response_s, self.ranks = stages["on_scene_s"].to_numpy(), stages["rank"].to_numpy()
        self.timed = np.isfinite(self.response_s)
        # Only classes with enough calls get times of their own, and only if there are two.
        own = np.flatnonzero(np.bincount(self.ranks[self.timed] + 1)[1:] >= timing.MIN_MEASURED / 2)
        self.own = own if len(own) > 1 else own[:0]
        # A rare class, such as stand-by duty, must not decide everyone's speed.
        paced = [rank for rank in self.own if np.mean(self.ranks[self.timed] == rank) >= RARE_SHARE]
        self.paced = np.array(paced if len(paced) > 1 else [], np.int64)
        self.known_paces = self._paces()
        if slope and slope.paces.keys() >= set(self.paced):
            self.known_paces = np.array([slope.paces[rank] for rank in self.paced] or [1.0])

        # Whole minutes have no quantiles to speak of. So a measured span is spread over its
        # minute, and a simulated one is blurred as much as rounding and spreading blur that.
        self.tick_s = tick_s(self.response_s)
        noise = self.tick_s * np.random.default_rng(2).uniform(-0.5, 0.5, (4, len(stages)))
        self.spread_s, self.blur_s = noise[0], noise[1:].sum(axis=0)

        self.dispatch_s, self.en_route_s = map(self._before_arrival, ("dispatch_s", "en_route_s"))
        if not self.service.turnout_s:
            quickest_s = np.nanquantile(self.response_s, 0.1)
            self.service = replace(self.service, turnout_s=min(TURNOUT_S, round(quickest_s / 3)))
        self.away_s = {rank: self._set_job(rank, chosen) for rank, chosen in self._parts()}

    @property
    def scenario(self) -> Scenario:
        return replace(self.city, service=self.service, operations=self.operations)

    def leave_out(self, calls: np.ndarray) -> None:
        """From now on, the responses of these calls are not fitted."""
        self.response_s, self.timed = np.where(calls, np.nan, self.response_s), self.timed & ~calls

    def improve(self, race: Race, carrying: np.ndarray) -> Match:
        """`carrying` are the jobs that may have taken each call's patient."""
        calls = race.due
        match = self._match(calls) if self.slope is None else self._match_drives(race, self.slope)
        self._set_speeds(match)
        for rank, chosen in self._parts():
            self._set(rank, **self._handling(calls, chosen), **self._turnout(calls, chosen))
            if (away_s := self.away_s[rank]) is not None:
                # A stay that is counted from an engine's arrival began before the ambulance's.
                lag_s = np.mean((carrying["arrive_s"] - calls["arrive_s"])[chosen])
                away_s = away_s - lag_s * ("transport_s" not in self.stages)
                self._set(rank, **timing.handover(carrying[chosen], away_s))
        if self.diverted is not None and self.operations.diversion:
            self._set_diversion(carrying, self.diverted)
        return match

    def _before_arrival(self, stage: str) -> np.ndarray | None:
        if stage not in self.stages:
            return None
        seconds = self.stages[stage].where(self.stages[stage].between(0, self.response_s))
        return seconds.to_numpy() if seconds.count() > 0.5 * self.timed.sum() else None

    def _parts(self) -> list[tuple[int | None, np.ndarray]]:
        """The whole service, as None, and each class with times of its own; and their calls."""
        return [
            (None, self.timed),
            *((rank, self.timed & (self.ranks == rank)) for rank in self.own),
        ]

    def _set(self, rank: int | None, **values: Any) -> None:
        """Set fields of the whole service, or those among them that a priority has."""
        if rank is None:
            self.fitted |= set(values)
            self.service = replace(self.service, **_among(values, self.service))
            self.operations = replace(self.operations, **_among(values, self.operations))
        else:
            # The classes share one scatter, which must not count the differences between them.
            for name in [name for name in values if name.endswith("_cv")]:
                own = self.scatters.setdefault(name, {}) | {rank: values[name]}
                self.scatters[name] = own
                shares = [self.operations.priorities[each].share for each in own]
                self._set(None, **{name: round(np.average([*own.values()], weights=shares), 2)})
            priorities = list(self.operations.priorities)
            priorities[rank] = replace(priorities[rank], **_among(values, priorities[rank]))
            self.operations = replace(self.operations, priorities=tuple(priorities))

    def _set_job(self, rank: int | None, chosen: np.ndarray) -> np.ndarray | None:
        """Set what the records give directly, and return the spans from leaving to being free."""
        stages = self.stages[chosen].drop(columns="en_route_s", errors="ignore")
        has_hospitals = len(self.city.hospital_cells) > 0
        direct, away_s = timing.stage_times(stages, has_hospitals)
        if away_s is None and has_hospitals and "handover_s" in self.fitted:
            # Too few of this class were transported to time it, which is no reason for none.
            direct = {"transport_share": round(float(stages["transport_s"].notna().mean()), 3)}
        elif (
            direct.get("transport_share") == 0
            and has_hospitals
            and away_s is None
            and 0 < self.service.transport_share < 1
        ):
            return self._away_by_assumption(stages)
        self.fitted |= set() if away_s is None else {"handover_s"}
        # The simulator stands nobody down, so those calls count as no time on scene.
        stood_down = (self.stages["stood_down"] & ((self.ranks == rank) | (rank is None))).sum()
        for name, digits in (("scene_s", 0), ("transport_share", 3)):
            if name in direct:
                direct[name] = round(
                    direct[name] * len(stages) / (len(stages) + stood_down), digits
                )
        self._set(rank, **direct)
        return away_s

    def _away_by_assumption(self, stages: pd.DataFrame) -> np.ndarray:
        """Only the job's end is recorded: the longest jobs are taken to be those transported."""
        job_s = stages["available_s"] - stages["on_scene_s"]
        job_s = np.sort(job_s[job_s.between(*timing.STAGE_RANGE_S)].to_numpy())
        share = self.service.transport_share
        if (
            self.service.scene_s > 0.8 * job_s.mean()
        ):  # the assumed stay leaves no time to transport
            self.service = replace(self.service, scene_s=round(job_s.mean() / 2))
        longest_s = job_s[int((1 - share) * len(job_s)) :]
        return longest_s - longest_s.mean() + (job_s.mean() - self.service.scene_s) / share

    def _paces(self) -> np.ndarray:
        """Those in force, of the classes that are paced."""
        sirens = [self.operations.priorities[rank].siren for rank in self.paced]
        return np.where(sirens or [True], 1.0, self.operations.ordinary_factor)

    def _responses(self) -> tuple[np.ndarray, np.ndarray | None]:
        """Those to fit drives to, and each one's index in `paced`."""
        if not len(self.paced):
            return self.response_s + self.spread_s, None
        group = pd.Index(self.paced).get_indexer(self.ranks)
        return np.where(group < 0, np.nan, self.response_s + self.spread_s), group

    def _match_drives(self, race: Race, slope: Slope) -> Match:
        """The fixed part takes up whatever the slope, and the stages before the drive, leave."""
        calls, (measured_s, group) = race.due, self._responses()
        leaving_s = calls["depart_s"] - calls["dispatch_s"]
        before_s = calls["handling_s"] + np.minimum(wait_s(calls), SHORT_WAIT_S) + leaving_s
        if self.dispatch_s is not None:
            drive_s = self.response_s - self.dispatch_s - leaving_s
        else:
            drive_s = self.response_s - (before_s if self.en_route_s is None else self.en_route_s)
        group = np.zeros(len(calls), np.int64) if group is None else group
        spans_s = (
            measured_s,
            drive_s - race.luck_s,
            before_s + self.blur_s,
            race.rival_s + self.blur_s,
        )
        match = match_drives(
            self.scenario, calls, group, spans_s, slope, self.known_paces / self._paces()
        )
        self._set_delays(match, group, "drive_fixed")
        return match

    def _set_delays(self, match: Match, group: np.ndarray | None, name: str) -> None:
        weights = None if group is None else np.bincount(group[group >= 0])
        mean_s = round(np.average(match.delay_s, weights=weights))
        self._set(None, **{f"{name}_s": mean_s, f"{name}_cv": match.delay_cv})
        for rank, delay_s in zip(self.paced, match.delay_s, strict=False):
            self._set(rank, **{f"{name}_s": delay_s})

    def _match(self, calls: np.ndarray) -> Match:
        """Fit the speed, and call handling too if the records have no time for its end."""
        leaving_s = calls["depart_s"] - calls["dispatch_s"]
        measured_s, group = self._responses()
        for sent_s, besides_s in ((self.dispatch_s, leaving_s), (self.en_route_s, 0)):
            if sent_s is not None:
                rest_s = measured_s - sent_s
                return match_responses(
                    self.city, calls, rest_s, (0, 0), group, besides_s + self.blur_s
                )
        besides_s = leaving_s + np.minimum(wait_s(calls), SHORT_WAIT_S) + self.blur_s
        match = match_responses(self.city, calls, measured_s, None, group, besides_s)
        self._set_delays(match, group, "call_handling")
        return match

    def _handling(self, calls: np.ndarray, chosen: np.ndarray) -> dict[str, float]:
        """The recorded delay includes any wait for a unit, which the simulator adds by itself."""
        sent_s = self.en_route_s if self.dispatch_s is None else self.dispatch_s
        if sent_s is None or not (chosen := chosen & np.isfinite(sent_s)).any():
            return {}
        calls, waits_s = calls[chosen], wait_s(calls)[chosen]
        played_s = calls["depart_s" if self.dispatch_s is None else "dispatch_s"] - calls["time_s"]
        usual_s = np.median(sent_s[chosen])
        # Both are cut off alike, so that one night of long queues in either counts for little.
        measured, played = (
            np.minimum(each, usual_s + CUT_OFF_S) for each in (sent_s[chosen], played_s)
        )
        mean_s = calls["handling_s"].mean() + measured.mean() - played.mean()
        mean_s = np.clip(mean_s, usual_s / 4, sent_s[chosen].mean())
        # The scatter comes from the median and upper quartile of the calls that did not wait.
        prompt = max(np.mean(waits_s <= 1), 0.75)
        median, high = np.quantile((sent_s + self.spread_s)[chosen], [0.5 * prompt, 0.75 * prompt])
        sigma = min(np.log(max(high, 1) / max(median, 1)) / QUARTILE, 1.0)
        variance = max(np.expm1(sigma**2) - (self.tick_s / 2 / max(mean_s, 1)) ** 2, 0)
        return {
            "call_handling_s": round(mean_s),
            "call_handling_cv": round(variance**0.5, 2),
        }

    def _turnout(self, calls: np.ndarray, chosen: np.ndarray) -> dict[str, float]:
        """Only crews at a depot turn out, so theirs is longer than the mean over all."""
        if self.dispatch_s is None or self.en_route_s is None:
            return {}
        spans_s = (self.en_route_s - self.dispatch_s)[chosen]
        if not (spans_s := spans_s[spans_s >= 0]).any():
            return {}
        from_depot = np.isclose(calls["depart_s"] - calls["dispatch_s"], calls["turnout_s"])
        share, square_s = max(from_depot[chosen].mean(), 0.25), np.mean(spans_s**2)
        variance = share * (square_s - self.tick_s**2 / 6) / spans_s.mean() ** 2 - 1
        cv = min(max(variance, 0) ** 0.5, 3)
        return {"turnout_s": max(round(spans_s.mean() / share), 1), "turnout_cv": round(cv, 2)}

    def _set_diversion(self, calls: np.ndarray, measured: float) -> None:
        """Diversions fall off about exponentially with the gain that one must bring."""
        # A call that lost its unit got another at the moment that a more urgent call got one.
        lost = 0
        for rank in range(1, len(self.operations.priorities)):
            waited = (calls["priority"] == rank) & (wait_s(calls) > 1)
            urgent = (calls["priority"] < rank) & (wait_s(calls) <= 1)
            lost += int(np.isin(calls["dispatch_s"][waited], calls["dispatch_s"][urgent]).sum())
        step_s = (
            0.4 * calls["drive_s"].mean() * np.log((lost + 0.5) / (measured * len(calls) + 0.5))
        )
        gain_s = np.clip(self.operations.diversion_gain_s + step_s, 0, MAX_DIVERSION_GAIN_S)
        self._set(None, diversion_gain_s=round(gain_s, -1))

    def _set_speeds(self, match: Match) -> None:
        """The classes that drive clearly slower than the first are those without a siren."""
        priorities, scale = self.operations.priorities, 1.0
        if len(self.paced):
            pace = match.pace * self._paces()
            calls = np.array([priorities[rank].share for rank in self.paced])
            slow = np.maximum.accumulate(
                pace / pace[0] > max(SIREN_GAIN, (pace.max() / pace[0]) ** 0.5)
            )
            scale = float(np.average(pace[~slow], weights=calls[~slow]))
            first_slow = self.paced[slow][0] if slow.any() else self.paced[-1] + 1
            for rank in range(len(priorities)):
                self._set(rank, siren=bool(rank < first_slow))
            self.fitted.add("siren")
            if slow.any():
                ratio = np.average(pace[slow], weights=calls[slow]) / scale
                self._set(None, ordinary_factor=round(float(np.clip(ratio, 1, 10)), 2))
            elif self.slope:  # nothing then shows it, whatever an earlier round found
                self.operations = replace(self.operations, ordinary_factor=self.assumed_ordinary)
                self.fitted.discard("ordinary_factor")
        self._set(None, drive_cv=match.drive_cv)
        self.city = replace(self.city, travel_factor=match.travel_factor * scale)


def _among(values: dict[str, Any], part: object) -> dict[str, Any]:
    return {name: value for name, value in values.items() if name in vars(part)}
