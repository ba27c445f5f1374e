"""The -v2 cities decide on release by default, and no named policy changes with that."""

import warnings

import gymnasium
import pettingzoo
import pytest
import yaml

import erm_agents
import erm_env
from erm_agents.evaluation.cases import Case, Entry
from erm_agents.evaluation.plan import make_plan
from erm_agents.loading import CONF, TriggerWarning, policy_names
from erm_agents.policy import LevelPolicy
from erm_env.settings import make_settings

CITY = "generated-v2-1000"


class Outside(LevelPolicy):
    env_settings = {"regions": 1}  # noqa: RUF012


def releases(env):
    return env.unwrapped.settings.decide_on_release


@pytest.mark.parametrize("scenario", [CITY, "generated-1000"])
@pytest.mark.parametrize("version", [1, 2])
def test_an_id_says_whether_a_release_is_a_decision_in_any_city(version, scenario):
    name = f"ERM-v{version}"
    for env in (
        gymnasium.make(name, scenario=scenario),
        gymnasium.make(name, scenario=scenario, seat="region_0"),
        gymnasium.make_vec(name, 1, scenario=scenario),
        pettingzoo.make("parallel", name, scenario=scenario),
    ):
        assert releases(env) == (version == 2)
    assert not releases(gymnasium.make(name, scenario=scenario, decide_on_release=False))


def test_a_shipped_city_has_its_ids_default_by_name_too():
    specs = [spec for name, spec in gymnasium.registry.items() if name.startswith("ERM-")]
    cities = {spec.kwargs.get("scenario"): spec.version for spec in specs}
    for city in cities.keys() - {None}:
        settings = make_settings(erm_env.load_scenario(city))
        assert settings.decide_on_release == (cities[city] == 2), city
    assert releases(erm_env.parallel_env(CITY)) and releases(erm_env.parallel_vec(CITY))


def planned(policy):
    (task,) = make_plan([Case("case", CITY, (Entry(policy),), chains=1)]).tasks.values()
    return make_settings(erm_env.load_scenario(CITY), **task.setup.env).decide_on_release


def test_a_named_policy_decides_on_release_only_if_its_recipe_says_so():
    for name in policy_names():
        recipe = yaml.safe_load((CONF / "policy" / f"{name}.yaml").read_text())
        assert planned(name) == recipe.get("env", {}).get("decide_on_release", False), name
    assert planned("lookahead+reserve") and not planned("best_static+reserve")
    assert not releases(erm_agents.env_for("best_static", CITY))


def test_a_users_policy_is_scored_as_the_id_trains_it():
    name = f"{__name__}:Outside"
    assert planned(name)
    with warnings.catch_warnings(action="error", category=TriggerWarning):
        erm_agents.load(name, erm_env.parallel_env(CITY, regions=1))
    with pytest.warns(TriggerWarning, match="made for decide_on_release=True"):
        erm_agents.load(name, erm_env.parallel_env(CITY, regions=1, decide_on_release=False))
