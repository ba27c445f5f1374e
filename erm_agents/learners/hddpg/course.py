"""What ddpg.py needs around its learning: each episode's city, the curve, saving and resuming."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np
import torch

import erm_env
from erm_agents.learners.curve import PROTOCOL, chart
from erm_agents.learners.hddpg import released_runs
from erm_agents.learners.hddpg.descent import named_arrays
from erm_agents.learners.hddpg.design import Recipe
from erm_agents.learners.hddpg.fleets import alone_settings, by_itself, fleet_sizes
from erm_agents.learners.mlp import load_torch_state, torch_state
from erm_agents.learners.run import Run
from erm_agents.loading import find_recipe
from erm_env.simulator.chains import TEST_CHAINS
from erm_env.views.parallel import HIGH_LEVEL_AGENT

CURVE_POINTS = 14
FLEET_BOUND = ("shifts", "failures")  # settings that a smaller fleet may not meet
PARTS = ("actor", "critic", "slow_actor", "slow_critic", "for_actor", "for_critic")


class Course:
    """`policy` names what plays the weights."""

    def __init__(self, run: Run, recipe: Recipe, policy: str) -> None:
        self.run, self.recipe, self.policy = run, recipe, policy
        self.settings = find_recipe(policy).env_settings | run.env_settings
        self.city = erm_env.parallel_env(run.scenario, **self.settings)
        self.episodes = {"regions": 0, "high_level": 0}
        torch.manual_seed(run.seed)

    @staticmethod
    def agents_of(team: Any) -> dict[str, Any]:
        agents = dict(zip(team.env.region_agents, team.regions, strict=True))
        return agents | ({HIGH_LEVEL_AGENT: team.high_level} if team.high_level else {})

    def enrol(self, team: Any) -> Any:
        """Take a new team, and put it where a resumed run had got to."""
        self.team, self.agents, saved = team, self.agents_of(team), self.run.resumed
        if self.recipe.alone:
            self._alone = [by_itself(self.city, region) for region in range(len(team.regions))]
        if saved is None:
            return team
        self.episodes = saved.card_extras["episodes"]
        if released_runs.is_one(saved):
            released_runs.restore(saved, self.agents)
            return team
        load_torch_state(self._parts(), saved.resume_arrays)
        for name, agent in self.agents.items():
            agent.updates = int(saved.resume_arrays[f"{name}/updates"])
            agent.replay.restore((saved.in_flight or {}).get(name, []))
        return team

    def lessons(self) -> Iterator[str]:
        """The level that is to learn from the next episode, until the budget is spent."""
        run, recipe, team = self.run, self.recipe, self.team
        charted = int(run.progress * CURVE_POINTS)
        until, start = recipe.regions_until if team.high_level else 1, recipe.high_level_from
        while run.running():
            progress = run.progress
            if charted <= progress * CURVE_POINTS + 1e-9:
                self._chart()
                charted = int(progress * CURVE_POINTS + 1e-9) + 1
            if progress <= until:
                yield from self._lesson("regions", team.regions, progress / max(until, 1e-9))
            if team.high_level and progress >= start:
                done = (progress - start) / max(1 - start, 1e-9)
                yield from self._lesson("high_level", [team.high_level], done)
            if run.checkpoint_due():
                self._save(unfinished=True)
        if not run.interrupted:
            self._chart()
        self._save(unfinished=run.interrupted)

    def region_episodes(self) -> Iterator[tuple[Any, list[Any], dict[str, Any]]]:
        """(environment, its agents, its options): each region alone, or all side by side."""
        city, agents, options = self.city, self.team.regions, self._chain("regions")
        occupancy = city.settings.responders / len(city.scenario.depot_cells)
        fleets = [agent.draw_fleet(occupancy) for agent in agents]
        if self.recipe.alone:
            for agent, scenario, fleet in zip(agents, self._alone, fleets, strict=True):
                env = erm_env.parallel_env(scenario, responders=fleet, **alone_settings(city))
                yield env, [agent], options
            return
        depots = [own[:fleet] for own, fleet in zip(city.regions.places, fleets, strict=True)]
        settings = {key: x for key, x in self.run.env_settings.items() if key not in FLEET_BOUND}
        settings |= {"regions": len(fleets), "responders": sum(fleets)}
        options["depots"] = np.concatenate(depots)
        yield erm_env.parallel_env(city.scenario, **settings), agents, options

    def city_episode(self) -> tuple[Any, dict[str, Any]]:
        """(environment, its options), with a fleet within `fleet_spread` of the city's own."""
        fleet = self.team.high_level.rng.choice(fleet_sizes(self.city, self.recipe.fleet_spread))
        settings = self.settings | {"responders": int(fleet)}
        return erm_env.parallel_env(self.run.scenario, **settings), self._chain("high_level")

    def _lesson(self, level: str, agents: list[Any], progress: float) -> Iterator[str]:
        # Chance is drawn afresh from the count of episodes, so a resumed run needs none of it.
        seeds = np.random.SeedSequence([self.run.seed, *self.episodes.values()])
        torch.manual_seed(int(seeds.generate_state(1)[0]))
        for agent, seed in zip(agents, seeds.spawn(len(agents)), strict=True):
            agent.rng, agent.progress = np.random.default_rng(seed), progress
        yield level
        self.episodes[level] += 1

    def _chain(self, level: str) -> dict[str, Any]:
        return {"chain": self.episodes[level] % TEST_CHAINS.start}  # the training chains in turn

    def _chart(self) -> None:
        counts = {f"episodes/{level}": count for level, count in self.episodes.items()}
        chart(self.run, self.city, self.team, self.recipe.validation_chains, **counts)

    def _parts(self) -> dict[str, Any]:
        agents = self.agents.items()
        return {f"{name}/{part}": getattr(agent, part) for name, agent in agents for part in PARTS}

    def _save(self, unfinished: bool) -> None:
        agents, settings = self.agents.items(), self.city.settings
        only_if_given = {"idle_s", "responders"}
        kept = ({*PROTOCOL} - only_if_given) | (self.settings.keys() & only_if_given)
        made_for = {name: getattr(settings, name) for name in sorted(kept)}
        weights = {
            f"{name}/{key}": array
            for name, agent in agents
            for key, array in named_arrays(agent.actor).items()
        }
        card = {"architecture": asdict(self.recipe.architecture()), "recipe": asdict(self.recipe)}
        state = torch_state(self._parts())
        state |= {f"{name}/updates": np.array(agent.updates) for name, agent in agents}
        # The regions' replays are large, and of no more use once only the high level learns.
        regions_learn = self.run.progress <= self.recipe.regions_until or not self.team.high_level
        learning = [name for name in self.agents if regions_learn or name == HIGH_LEVEL_AGENT]
        replays = {x: self.agents[x].replay.state() for x in learning} if unfinished else None
        card["episodes"] = self.episodes
        self.run.save(self.policy, made_for, weights, card, state, replays)
