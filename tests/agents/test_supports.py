"""A policy plays only under the rules that its recipe declares."""

from dataclasses import field, fields, make_dataclass, replace

import pytest
from analyst_helpers import town
from train_helpers import configure

import erm_agents
import erm_env
from erm_agents import loading
from erm_agents.supports import rules_in_force
from erm_agents.train import train
from erm_env.settings import make_settings

CITY = town()
SETTINGS = make_settings(CITY)


def later(record, name, value, **options):
    """The record as a later release might have it, with one more field."""
    added = [(name, int, field(default=0, **options))]
    kind = make_dataclass("Later", added, bases=(type(record),), frozen=True, eq=False)
    return kind(**{f.name: getattr(record, f.name) for f in fields(record)} | {name: value})


@pytest.fixture
def recipes(tmp_path, monkeypatch):
    """Writes recipes of a policy that moves nobody, in place of the shipped ones."""
    (tmp_path / "policy").mkdir()
    monkeypatch.setattr(loading, "CONF", tmp_path)

    def write(**lines):
        for name, line in lines.items():
            text = f"target: erm_agents.policy:LevelPolicy\nany_triggers: true\n{line}"
            (tmp_path / "policy" / f"{name}.yaml").write_text(text)

    return write


def env_with_bays():
    return erm_env.parallel_env(later(CITY, "bays", 2), regions=2)


def test_a_new_field_is_a_rule_wherever_it_is_set():
    urgent, routine = SETTINGS.operations.priorities
    operations = replace(SETTINGS.operations, priorities=(urgent, later(routine, "tasks", 2)))
    settings = replace(SETTINGS, operations=operations, service=later(CITY.service, "fixed_s", 9))
    found = rules_in_force(later(CITY, "bays", 1), later(settings, "shapes", 3))
    assert sorted(found) == ["bays", "fixed_s", "service", "shapes", "tasks"]


def test_a_new_field_is_no_rule_if_it_is_off_or_says_so():
    assert rules_in_force(CITY, later(SETTINGS, "bays", 0)) == ["service"]
    assert rules_in_force(later(CITY, "bays", 2), later(SETTINGS, "bays", 0)) == ["service"]
    assert rules_in_force(CITY, later(SETTINGS, "view", 1, metadata={"rule": False})) == ["service"]
    changed = replace(CITY, service=later(CITY.service, "fixed_s", 9))
    assert rules_in_force(changed, make_settings(changed, rules="papers")) == ["papers", "fixed_s"]


@pytest.mark.parametrize("name", loading.policy_names())
def test_a_shipped_policy_keeps_the_released_rules_and_refuses_a_new_one(name):
    assert {"papers", "service"} <= set(loading.find_recipe(name).supports)
    with pytest.raises(ValueError, match=f"'{name}' does not support these rules: bays"):
        erm_agents.load(name, env_with_bays())


def test_a_recipe_says_what_it_supports_and_a_class_need_not(recipes):
    recipes(silent="", aware="supports: [service, bays]")
    for policy in ("aware", "erm_agents.policy:LevelPolicy"):
        assert isinstance(erm_agents.load(policy, env_with_bays()), erm_agents.LevelPolicy)
    for rules in ("papers", "service"):
        erm_agents.load("silent", erm_env.parallel_env(CITY, rules=rules))
    for policy in ("silent", "silent+aware", "aware+silent"):
        with pytest.raises(ValueError, match=r"'silent.* rules: bays"):
            erm_agents.load(policy, env_with_bays())
    with pytest.raises(ValueError, match=r"'aware' .* rules: papers"):
        erm_agents.load("aware", erm_env.parallel_env(CITY, rules="papers"))


@pytest.mark.parametrize(("own", "other"), [("erm", "static"), ("static", "erm")])
def test_training_is_refused_before_it_begins(recipes, tmp_path, own, other):
    config = configure("erm", "steps=1 compare=[static]")
    recipes(**{own: "supports: [service]", other: ""})
    with pytest.raises(ValueError, match=f"'{own}' .* rules: papers"):
        train(config, "erm", tmp_path / "run")
    assert not (tmp_path / "run").exists()
