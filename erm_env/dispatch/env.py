"""The dispatch problem as a Gymnasium environment."""

import os
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from erm_env.checks import check_whole
from erm_env.dispatch.problem import DispatchProblem
from erm_env.scenario import Scenario
from erm_env.scenario.model import HOUR_S

Observation = dict[str, Any]


class DispatchEnv(gymnasium.Env[Observation, Any]):
    """Choose the unit to send to each call.

    One step serves one call and runs on to the next call that finds a unit free. Calls that find
    none are lost and are not steps, so the mean reward is minus the mean response of served calls.
    Lost calls carry no penalty, so with unequal service rates the optimum may lose more of them
    than the closest unit does. The paper minimises cost per transition, which is half of the mean
    response only when no call is lost.

    Instance:
        `problem`, if given; else `scenario`, with `units`, `depots` and `load`
        (`DispatchProblem.from_scenario`); else a random one, from `units`, `nodes`, `load` and
        `instance_seed` (`DispatchProblem.random`). It is `env.problem`, and no reset changes it.
        `load` is the total call rate over the total service rate, from 1e-6 to 1,000. There may be
        1,000 units and 8,000 nodes, with service rates within a factor of 1,000 of each other.
    Observation:
        busy: (units,) 1 if the unit is on a job.
        node: where the call is.
        response_minutes: (units,) each unit's response to this call, were it free.
    Action:
        The unit to send. `action_masks()` and `info["action_mask"]` mark the free ones. A busy
        unit is replaced by the closest free one.
    Reward:
        Minus the call's response, in minutes.
    Info:
        action_mask, unit (the one sent), replaced, response_s, lost_calls and elapsed_s (both
        from this call to the next observed one). After a reset, unit is -1 and those after it 0.
    Start:
        Every unit is free. The seed fixes each call's time, node and amount of work, so two
        policies run on one seed face the same demand.
    End:
        Truncated after `episode_calls` served calls, 1,000 by default; never terminated.
    """

    def __init__(
        self,
        *,
        problem: DispatchProblem | None = None,
        scenario: str | os.PathLike[str] | Scenario | None = None,
        units: int | None = None,
        nodes: int | None = None,
        depots: Any = None,
        load: float | None = None,
        instance_seed: int | None = None,
        episode_calls: int = 1000,
        render_mode: None = None,
    ) -> None:
        check_whole("episode_calls", episode_calls, 1)
        if render_mode is not None:
            # Stable-Baselines3 asks for "rgb_array", and retries without it on a TypeError.
            raise TypeError(f"render_mode={render_mode!r}, but this environment draws nothing.")
        if problem is not None:
            _refuse("with problem=", scenario=scenario, units=units, nodes=nodes, depots=depots)
            _refuse("with problem=", load=load, instance_seed=instance_seed)
            if not isinstance(problem, DispatchProblem):
                raise TypeError(f"problem is a {type(problem).__name__}, not a DispatchProblem.")
        elif scenario is not None:
            _refuse("with scenario=", nodes=nodes, instance_seed=instance_seed)
            problem = DispatchProblem.from_scenario(scenario, units, depots, load)
        else:
            _refuse("without scenario=", depots=depots)
            given = _given(units=units, nodes=nodes, load=load, seed=instance_seed)
            problem = DispatchProblem.random(**given)
        self.problem = problem
        self._episode_calls = episode_calls
        self._minutes = (problem.response_s.T / 60).astype(np.float32)  # (nodes, units)
        running_rate = np.cumsum(problem.call_rates)
        self._running_share = running_rate / running_rate[-1]
        self._mean_gap_s = float(HOUR_S / running_rate[-1])
        longest = max(float(self._minutes.max()), 1.0)
        self.action_space = spaces.Discrete(problem.units)
        self.observation_space = spaces.Dict(
            busy=spaces.MultiBinary(problem.units),
            node=spaces.Discrete(problem.nodes),
            response_minutes=spaces.Box(0, longest, (problem.units,), np.float32),
        )
        self._free_at_s = np.zeros(problem.units)
        self._time_s = 0.0
        self._node = 0
        self._work = 0.0  # the present call's job, as a multiple of the sent unit's mean
        self._calls_left = 0

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        if options:
            raise ValueError(f"options={options!r}, but this environment has no reset options.")
        super().reset(seed=seed)
        self._free_at_s[:] = 0
        self._time_s = 0.0
        self._calls_left = self._episode_calls
        self._draw_call()
        return self._observe(), self._info(unit=-1)

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        if not self._calls_left:
            raise gymnasium.error.ResetNeeded("No episode is running. Call reset() first.")
        unit = action.item() if isinstance(action, np.ndarray) and action.ndim == 0 else action
        check_whole("action", unit, 0, self.problem.units - 1)
        free = self.action_masks()
        responses_s = self.problem.response_s[:, self._node]
        replaced = not free[unit]
        if replaced:
            unit = np.where(free, responses_s, np.inf).argmin()
        start_s = self._time_s
        self._free_at_s[unit] = start_s + self._work * HOUR_S / self.problem.service_rates[unit]
        self._calls_left -= 1

        first_free_s = self._free_at_s.min()
        lost_calls = 0
        self._draw_call()
        while self._time_s < first_free_s:
            lost_calls += 1
            self._draw_call()
        response_s = float(responses_s[unit])
        info = self._info(int(unit), replaced, response_s, lost_calls, self._time_s - start_s)
        return self._observe(), -response_s / 60, False, not self._calls_left, info

    def action_masks(self) -> np.ndarray:
        """(units,) True for each free unit; the name is the one that sb3-contrib looks for."""
        return self._free_at_s <= self._time_s

    def _info(
        self,
        unit: int,
        replaced: bool = False,
        response_s: float = 0.0,
        lost_calls: int = 0,
        elapsed_s: float = 0.0,
    ) -> dict[str, Any]:
        return {
            "action_mask": self.action_masks().astype(np.int8),
            "unit": unit,
            "replaced": replaced,
            "response_s": response_s,
            "lost_calls": lost_calls,
            "elapsed_s": elapsed_s,
        }

    def _draw_call(self) -> None:
        rng = self.np_random
        self._time_s += rng.exponential(self._mean_gap_s)
        self._node = int(self._running_share.searchsorted(rng.random(), side="right"))
        self._work = rng.exponential()

    def _observe(self) -> Observation:
        return {
            "busy": (~self.action_masks()).astype(np.int8),
            "node": np.int64(self._node),
            "response_minutes": self._minutes[self._node].copy(),
        }


def _given(**settings: Any) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if value is not None}


def _refuse(situation: str, **settings: Any) -> None:
    if unused := _given(**settings):
        raise ValueError(f"{', '.join(unused)} cannot be set {situation}. Leave it out.")
