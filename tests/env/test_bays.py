"""Hospitals that fill, against Erlang's formula and against Ciw, a queueing simulator."""

import math

import ciw
import numpy as np
import pytest
from env_helpers import central
from toy import grid_city

from erm_agents.planners.best_static import play_still

TIMES = {"rules": "service", "ordinary_factor": 1, "handover_s": 1800}


def one_spot(responders, calls_per_hour, **settings):
    """Calls, ambulances and the hospital share a cell, so that nobody drives."""
    city = grid_city(1, 1, [0] * responders, [0], responders, calls_per_hour, inner_s=0.0)
    return central(city, **TIMES | settings)


def played(env, chain):
    play_still(env.city, np.arange(env.settings.responders), chain)
    return chain.rows()


@pytest.mark.parametrize("bays", [1, 3])
def test_waits_for_a_bay_match_erlang(bays):
    load = 0.7 * bays
    env = one_spot(90, 2 * load, hospital_bays=bays, episode_days=1500 / bays)
    chain = env._world.chains.draw(0)
    chain.jobs["handover_s"] = np.random.default_rng(0).exponential(1800, len(chain.jobs))

    waits_s = played(env, chain)["bay_wait_s"]

    last = load**bays / math.factorial(bays) / (1 - load / bays)
    chance = last / (last + sum(load**n / math.factorial(n) for n in range(bays)))
    batches = [each.mean() for each in np.array_split(waits_s, 30)]
    assert (waits_s > 0).mean() == pytest.approx(chance, abs=0.02)
    assert waits_s.mean() == pytest.approx(
        chance * 1800 / (bays - load), abs=4 * np.std(batches) / 30**0.5
    )


class Drawn(ciw.dists.Distribution):
    def __init__(self, seconds):
        self.seconds = seconds

    def sample(self, t=None, ind=None):
        return float(self.seconds[ind.id_number - 1])


def test_a_network_with_blocking_matches_ciw_call_by_call():
    """Calls are blocked from the scene while every ambulance is there or at the hospital."""
    fleet, bays = 5, 2
    times = {"handover_cv": 0.6, "scene_distribution": "exponential", "episode_days": 10}
    env = one_spot(fleet, 3.2, hospital_bays=bays, **times)
    rows = played(env, env._world.chains.draw(0))

    class Scene(ciw.Node):
        node_capacity = property(
            lambda self: fleet - self.simulation.nodes[3].number_of_individuals, lambda *_: None
        )

    class Hospital(ciw.Node):
        def release(self, *arguments, **named):
            super().release(*arguments, **named)
            self.simulation.nodes[2].release_blocked_individual()

    gaps_s = [*np.diff(rows["time_s"], prepend=0).tolist(), math.inf]
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Sequential(gaps_s), None, None],
        service_distributions=[
            Drawn(0 * rows["scene_s"]),
            *map(Drawn, (rows["scene_s"], rows["handover_s"])),
        ],
        number_of_servers=[1, fleet, bays],
        routing=[[0.0, 1.0, 0.0], [0.0, 0.0, 1.0], [0.0, 0.0, 0.0]],
    )
    simulation = ciw.Simulation(network, node_class=[ciw.Node, Scene, Hospital])
    simulation.simulate_until_max_customers(len(rows))

    records = sorted(simulation.get_all_records(), key=lambda each: each.id_number)
    scenes, stays = ([each for each in records if each.node == node] for node in (2, 3))
    assert rows["arrive_s"] == pytest.approx([each.arrival_date for each in scenes])
    assert rows["bay_wait_s"] == pytest.approx([each.waiting_time for each in stays], abs=1e-6)
    assert (rows["arrive_s"] > rows["time_s"]).mean() > 0.1 < (rows["bay_wait_s"] > 0).mean()
