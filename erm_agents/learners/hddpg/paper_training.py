"""Trains `hddpg_paper`, the recipe of Sivagnanam et al. (2024), or `hddpg` if its switches are set.

conf/agent/hddpg_paper.yaml has the numbers that the paper leaves open. Its other gaps are filled
in as follows.

- The replay holds the latest 200,000 transitions, or as many as fit in 1 GB.
- The critics learn from the matching or allocation that was carried out, not the noisy action.
- A region that trains alone has the calls that are nearest to its depots, so it sees the rates
  that it meets in play.
- The high level's ratios are cut off at zero, and one that falls below is pulled back. Its critic's
  inputs and rewards are centred, and it has 300 updates before the actor's first.
- Times count in 300 s and are cut off at an hour. Rates are calls an hour.
- One linear layer leads from the transformer's width to the depots.
"""

from dataclasses import fields
from typing import Any

from erm_agents.learners.hddpg import ddpg, training
from erm_agents.learners.hddpg.design import Architecture, Recipe, TrainingConfig
from erm_agents.learners.run import Run

PUBLISHED = {
    "width": None,
    "inputs": "paper",
    "normaliser": "softmax",
    "high_level": "shares",
    "signal": "response",
    "critic": "mlp",
    "actor_step": "gradient",
    "triggers": dict.fromkeys(
        ("high_level_on_call", "regions_on_any_call", "decide_on_release"), False
    ),
    "entropy_s": 0,
}
SWITCHES = {*PUBLISHED, "horizon", "high_level_horizon"}


def train(run: Run, **settings: Any) -> None:
    """conf/agent/hddpg_paper.yaml explains the settings."""
    recipe = recipe_of({name: settings[name] for name in settings.keys() - SWITCHES})
    switched = [name for name, value in PUBLISHED.items() if settings.get(name, value) != value]
    # The first release trained this agent in rounds, and its runs go on as they began.
    if switched or (run.resumed and "rounds" in run.resumed.card_extras):
        print("\nThis is not the published recipe: it trains in rounds, as agent=hddpg does.")
        theirs = {field.name for field in (*fields(Architecture), *fields(TrainingConfig))}
        training.train(run, **{name: settings[name] for name in settings.keys() & theirs})
    else:
        ddpg.learn(run, recipe, "hddpg_paper")


def recipe_of(settings: dict[str, Any]) -> Recipe:
    """Settings from before these two could be chosen mean what they meant then."""
    then = {"base_region": -1, "high_level_discount": settings.get("discount", Recipe.discount)}
    return Recipe.of(then | settings)
