"""Trains as paper_training.py does, with the agents of repaired.py."""

from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from erm_agents.learners.hddpg import paper, paper_training, repaired
from erm_agents.learners.hddpg.design import Architecture, PaperRecipe, TrainingConfig, chosen
from erm_agents.learners.run import Run
from erm_env.checks import check_choice

REPAIRS = ("by_depot", "matching", "quotas", "fleets")
REGION_AGENTS = {  # by whether the first two are made
    (False, False): paper.RegionAgent,
    (False, True): repaired.MatchedAgent,
    (True, False): repaired.DepotCriticAgent,
    (True, True): repaired.RepairedAgent,
}


def train(run: Run, repairs: list[str], **settings: Any) -> None:
    """conf/agent/hddpg_repaired.yaml explains the settings."""
    if not isinstance(repairs, list):
        raise ValueError(f"repairs={repairs!r}, but it must be a list of {', '.join(REPAIRS)}.")
    for repair in repairs:
        check_choice("repairs", repair, REPAIRS)
    fixed = paper_training.PUBLISHED | {"horizon": 1, "high_level_horizon": 1}
    for name in settings.keys() & fixed.keys():
        raise ValueError(f"{name} is a setting of agent=hddpg, and not of hddpg_repaired.")
    design, config, recipe = chosen(settings | fixed, Architecture, TrainingConfig, PaperRecipe)
    with threadpool_limits(1):
        Trainer(repairs, run, replace(design, high_level="ratios"), config, recipe).train()


class Trainer(paper_training.Trainer):
    policy = "hddpg_repaired"

    def __init__(self, repairs: list[str], *published: Any) -> None:
        self.repairs = repairs
        super().__init__(*published)

    def new_region_agent(self, places: int, rng: np.random.Generator) -> paper.RegionAgent:
        kind = REGION_AGENTS["by_depot" in self.repairs, "matching" in self.repairs]
        return kind(places, self.design, self.recipe, rng)

    def new_high_level_agent(
        self, rates: np.ndarray, rng: np.random.Generator
    ) -> paper.HighLevelAgent:
        if "quotas" not in self.repairs:
            return super().new_high_level_agent(rates, rng)
        places = np.bincount(self.city.regions.of_place)
        return repaired.QuotaCriticAgent(rates, places, self.recipe, rng)

    def draw_fleet(self, agent: paper.RegionAgent, occupancy: float) -> int:
        """A large region's binomial is narrow, and misses fleets that the high level will try."""
        if "fleets" in self.repairs:
            occupancy = min(1, occupancy * agent.rng.uniform(0.5, 1.3))
        return super().draw_fleet(agent, occupancy)

    def learn_regions(self, env: Any, agents: list[Any], **options: Any) -> None:
        learn = repaired.learn_from_calls if "by_depot" in self.repairs else paper.learn_regions
        learn(env, agents, **options)
