"""Whatever a user can set or read has a description in the generated reference."""

import argparse
import re
from dataclasses import fields

import gymnasium
import pytest
import yaml
from manual import DOCS, as_built, as_written, generated, plain_text

from erm_agents.cli import MODULES
from erm_env.engine.costs import COSTS
from erm_env.engine.world import RESET_OPTIONS
from erm_env.scenario import Breaks, Job, Kind, Priority, Shift, shipped_scenarios
from erm_env.settings import REWARDS, SETTING_NAMES
from erm_env.states.described import CALL_KEYS, UNIT_KEYS
from erm_env.views.layout import CityLayout

COMMANDS = ["erm_agents.cli", "erm_agents.stations", "erm_agents.validate"]
COMMANDS += ["erm_env.build.__main__", "erm_env.build.cities", "erm_env.build.sample"]


def described(text):
    """The names that head an entry with some text in it."""
    heads = re.findall(r"(?m)^\*\*(`\w+`)\*\*.*\n: \S", text)
    heads += re.findall(r"(?m)^ *- (``.*?``): \S", text)
    return {name for head in heads for name in re.findall(r'`"?(\w+)"?`', head)}


def test_every_setting_reward_and_option_is_described():
    names = {*SETTING_NAMES, *REWARDS, *RESET_OPTIONS, *UNIT_KEYS, *CALL_KEYS, *COSTS}

    assert names - described(as_built("environments")) == set()


@pytest.mark.parametrize("kind", [Breaks, CityLayout, Job, Kind, Priority, Shift])
def test_every_field_of_a_part_is_described(kind):
    text = generated.fields(f"{kind.__module__}:{kind.__name__}")

    assert {field.name for field in fields(kind)} <= described(text)
    assert text in as_built("environments")


def test_every_key_that_an_episode_reports_is_described():
    env = gymnasium.make("ERM-SanFrancisco-v2", episode_days=0.1).unwrapped
    info = env.reset(seed=0)[1]
    classes = "|".join(priority.name for priority in env.settings.operations.priorities)
    kinds = "|".join(set(env.responder_kinds))
    figures = [re.sub(f"_({classes})$", "_NAME", name) for name in env.summary()]
    figures = [re.sub(f"_({kinds})$", "_KIND", name) for name in figures]

    names = {*info, *env.calls(), *env.jobs(), *figures}
    assert names - described(as_built("environments")) == set()


def test_every_city_and_id_is_listed():
    text = as_built("cities") + as_built("environments")
    ids = [name for name in gymnasium.registry if name.startswith("ERM-")]

    assert [name for name in [*ids, *shipped_scenarios()] if name not in text] == []


@pytest.mark.parametrize("module", COMMANDS)
def test_every_flag_is_described(module):
    for prog, parser in generated.parsers(module).items():
        flags = [x for x in parser._actions if not isinstance(x, argparse._SubParsersAction)]

        assert [flag.dest for flag in flags if not flag.help] == [], prog
        assert f"usage: {prog}" in as_built("commands")


def test_every_command_has_a_section():
    assert [name for name in MODULES if f"\n## erm {name}\n" not in as_built("commands")] == []


@pytest.mark.parametrize("name", ["evaluate", "train"])
def test_every_key_of_a_hydra_command_is_described(name):
    config = yaml.safe_load((generated.CONF / f"{name}.yaml").read_text(encoding="utf-8"))
    text = config["hydra"]["help"]["template"]

    keys = config.keys() - {"defaults", "hydra"}
    assert [key for key in keys if not re.search(rf"\b{key}[=.]", text)] == []
    assert text.splitlines()[0] in as_built("commands")


@pytest.mark.parametrize("group", ["policy", "agent"])
def test_every_shipped_policy_and_learner_is_described(group):
    for path in (generated.CONF / group).glob("*.yaml"):
        text = re.sub("# @package.*\n", "", path.read_text(encoding="utf-8"))

        assert text.startswith("# "), path.name
        target = yaml.safe_load(text)["target"]
        assert generated.docstring(target, target.partition(":")[0]).strip(), path.name
        assert re.search(rf"\n### (agent=)?{path.stem}\n", as_built("policies"))


@pytest.mark.parametrize("page", sorted(DOCS.glob("reference/*.md")), ids=lambda page: page.stem)
def test_no_mark_is_mistyped_or_comes_out_empty(page):
    assert "<!--" not in as_written(page)
    for mark in generated.MARK.finditer(page.read_text(encoding="utf-8")):
        assert generated.filled(mark[0]).strip(), mark[0]


@pytest.mark.parametrize(
    ("text", "markdown"),
    [
        ("Rows * places,\nof `a_b`.", r"Rows \* places, of ``a_b``."),
        ("Keys:\n    a, b: One\n        thing.", "**Keys**\n\n- ``a``, ``b``: One thing."),
        ("Two:\n- One\n  thing.\n- Another.", "Two:\n\n- One thing.\n\n- Another."),
        ("Run it:\n\n    erm *", "Run it:\n\n```text\nerm *\n```"),
        ("a    one\nbc   two", "```text\na    one\nbc   two\n```"),
    ],
)
def test_a_plain_docstring_becomes_markdown(text, markdown):
    assert plain_text.as_markup(text) == markdown
