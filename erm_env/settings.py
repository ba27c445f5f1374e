"""The keyword arguments that every stationing environment takes, checked in one place."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from erm_env.checks import as_indices, check_choice, check_number, check_whole
from erm_env.scenario.model import MAX_EPISODE_DAYS, WEEK_HOURS, Scenario, Service

DEFAULT_REGIONS = 5


@dataclass(frozen=True)
class Settings:
    """An environment's options; docs/environments.md describes each."""

    responders: int
    regions: int
    episode_days: float
    service: Service
    # When agents decide.
    high_level_on_call: bool = False
    regions_on_any_call: bool = False
    decide_on_release: bool = False
    idle_s: float = 3600.0
    # What they are paid.
    reward: str = "response"
    region_reward: str = "location"
    km_cost_s: float = 0.0
    late_s: float = 480.0
    # What happens in the city.
    dispatch: str = "nearest"
    coverage_weight: float = 0.1
    shifts: Sequence[int] | None = None
    failures: int = 0
    failure_hours: float = 8.0
    spikes: int = 0
    rate_noise: float = 0.0
    travel_noise: float = 0.0

    def __post_init__(self) -> None:
        check_number("episode_days", self.episode_days, 0.001, MAX_EPISODE_DAYS)
        for name in ("high_level_on_call", "regions_on_any_call", "decide_on_release"):
            check_choice(name, getattr(self, name), (False, True))
        check_number("idle_s", self.idle_s, 1)
        check_choice("reward", self.reward, ("response", "expected", "gain"))
        check_choice("region_reward", self.region_reward, ("location", "responder"))
        check_choice("dispatch", self.dispatch, ("nearest", "coverage"))
        for name in ("km_cost_s", "late_s", "coverage_weight"):
            check_number(name, getattr(self, name))
        check_whole("failures", self.failures, 0, self.responders)
        check_number("failure_hours", self.failure_hours, 0.001, WEEK_HOURS)
        check_whole("spikes", self.spikes, 0, 8)
        for name in ("rate_noise", "travel_noise"):
            check_number(name, getattr(self, name), 0, 3)
        if self.shifts is not None:
            on_duty = as_indices("shifts", self.shifts, self.responders + 1, None)
            if len(on_duty) not in (24, WEEK_HOURS) or not on_duty.any():
                raise ValueError(
                    f"shifts has {len(on_duty)} entries, but it must give the number on duty in "
                    f"each of 24 or {WEEK_HOURS} hours, and not all zero."
                )
            object.__setattr__(self, "shifts", tuple(on_duty.tolist()))


def make_settings(scenario: Scenario, **options: Any) -> Settings:
    """Lay `options` over the scenario's defaults. None stands for the default."""
    service_names = [field.name for field in fields(Service)]
    names = [field.name for field in fields(Settings) if field.name != "service"] + service_names
    for name in options:
        if name not in names:
            raise ValueError(f"Unknown setting {name!r}. The settings are: {', '.join(names)}.")
    places, sites = len(scenario.depot_cells), len(np.unique(scenario.depot_cells))
    chosen = {
        "responders": scenario.responders,
        "regions": min(DEFAULT_REGIONS, sites),
        "episode_days": scenario.episode_days,
    } | {name: value for name, value in options.items() if value is not None}
    check_whole("responders", chosen["responders"], 1)
    if chosen["responders"] > places:
        raise ValueError(
            f"responders={chosen['responders']}, but the depots hold only {places}. "
            "Lower responders, or build the scenario with more places."
        )
    check_whole("regions", chosen["regions"], 1)
    if chosen["regions"] > sites:
        raise ValueError(
            f"regions={chosen['regions']}, but each region needs a depot and only {sites} cells "
            "have one. Lower regions."
        )
    service: dict[str, Any] = {name: chosen.pop(name) for name in service_names if name in chosen}
    return Settings(service=replace(scenario.service, **service), **chosen)  # type: ignore[arg-type]
