"""Takes up the runs of `hddpg_paper` and `hddpg_repaired` that were saved before they used torch.

Each network was one table. Its rows were the weights, their slow copy, their gradient and Adam's
two moments, and each layer's weights were followed by its bias. A replay held the critic's inputs
in place of the action.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import torch

from erm_agents.learners.hddpg.descent import ADAM_STATE, named, to_numpy
from erm_agents.learners.hddpg.features import NEXT, RegionInputs
from erm_agents.learners.hddpg.networks import new_region_actor
from erm_agents.learners.run import Saved
from erm_env.views.parallel import HIGH_LEVEL_AGENT


def is_one(saved: Saved) -> bool:
    return "region_0/actor/table" in saved.resume_arrays


def restore(saved: Saved, agents: Mapping[str, Any]) -> None:
    for name, agent in agents.items():
        for role in ("actor", "critic"):
            table, steps = (saved.resume_arrays[f"{name}/{role}/{x}"] for x in ("table", "steps"))
            order = list(named(getattr(agent, role)))
            if role == "actor" and name != HIGH_LEVEL_AGENT:
                order = [key for key in _order_of_actor(agent) if key in order]
            _restore_network(agent, role, order, table, int(steps[0]))
        agent.updates = int(steps[0])
        for _, _, records in saved.in_flight[name][1] if saved.in_flight else ():
            convert = _high_level_transitions if name == HIGH_LEVEL_AGENT else _region_transitions
            for transition in convert(agent, records):
                agent.replay.add(transition)


def _order_of_actor(agent: Any) -> list[str]:
    row = np.zeros((1, agent.places))
    return list(new_region_actor(agent.rng, agent.recipe.architecture(), RegionInputs(*[row] * 4)))


def _restore_network(agent: Any, role: str, order: list[str], table: Any, steps: int) -> None:
    net, state = getattr(agent, role), getattr(agent, f"for_{role}").state
    for weight in net.parameters():
        first = weight.new_tensor(steps), torch.zeros_like(weight), torch.zeros_like(weight)
        state[weight] = dict(zip(ADAM_STATE, first, strict=True))
    rows = {
        0: named(net),
        1: named(getattr(agent, f"slow_{role}")),
        3: named(net, lambda weight: state[weight]["exp_avg"]),
        4: named(net, lambda weight: state[weight]["exp_avg_sq"]),
    }
    for row, views in rows.items():
        parts = torch.tensor(table[row]).split([views[key].numel() for key in order])
        for key, part in zip(order, parts, strict=True):
            views[key].copy_(part.view(views[key].shape))


def _region_transitions(agent: Any, records: np.ndarray) -> Iterator[dict[str, Any]]:
    for record in records:
        transition = {"reward": record["reward"][0], "wait": np.float32(0)}
        transition["depot"] = record["place"] if agent.recipe.by_depot else np.int64(0)
        for when in ("", NEXT):
            transition[when + "arrival"] = record[when + "arrival"].astype(np.float16)
            transition[when + "rate"] = record[when + "rate"]
            transition[when + "outside"] = np.zeros(agent.places, np.float32)  # never read
            transition[when + "member"] = np.arange(agent.places) < record[when + "members"]
        occupancy, likely, _ = record["taken"].reshape(3, -1)
        action = np.zeros_like(transition["arrival"])
        action[: record["members"]] = _mixed(
            record["arrival"][: record["members"]], occupancy, likely
        )
        yield transition | {"action": action}


def _mixed(arrival: np.ndarray, occupancy: np.ndarray, likely: np.ndarray) -> np.ndarray:
    """An action with these critic's inputs: a mix of each depot's soonest and latest member."""
    soonest, latest, depots = arrival.min(0), arrival.max(0), np.arange(arrival.shape[1])
    total = np.maximum(occupancy, likely / (latest + 1e-9))  # occupancy was cut off at 1
    late = np.clip((likely - total * soonest) / (latest - soonest + 1e-9), 0, total)
    action = np.zeros_like(arrival)
    action[arrival.argmax(0), depots] += late
    action[arrival.argmin(0), depots] += total - late
    return action


def _high_level_transitions(agent: Any, records: np.ndarray) -> Iterator[dict[str, Any]]:
    places, usual = to_numpy(agent.places), to_numpy(agent.critic.usual)
    for record in records:
        taken = record["taken"][2 * len(places) :]
        read_quotas = len(taken) == len(places)
        quotas = (taken + 0.5) * places if read_quotas else np.append(taken + 1, 1) * usual
        yield {
            **{key: record[key] for key in ("regions", NEXT + "regions")},
            "action": quotas.astype(np.float32),
            "reward": record["reward"].repeat(len(places)) / len(places),
        }
