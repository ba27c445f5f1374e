"""Whatever changes a policy's play has it played again, and no setting is dropped in silence."""

import importlib
import json
import re
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from disks import contents
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

from erm_agents.evaluate import play_missing
from erm_agents.evaluation import episodes, inputs, workspace
from erm_agents.evaluation.arguments import prepare
from erm_agents.evaluation.cases import make_cases, read_suite
from erm_agents.evaluation.plan import make_plan
from erm_agents.evaluation.store import Store
from erm_agents.loading import CONF
from erm_env.scenario import load_scenario, save_scenario

SOURCE = """import os
{top}
class Policy:
    env_settings = {{"regions": 1}}
    def __init__(self, env, checkpoint=None, more=None):
        self.first = int({first})
    def act(self, seen):
        depots = [self.first + row for row in range(5)]
        return {{"high_level_0": seen["high_level_0"]["region"], "region_0": depots}}
"""
# As compiled code would, this reads a file without Python's knowing.
UNSEEN = "__import__('subprocess').check_output(['cat', {}])"


@pytest.fixture
def responses(options, tmp_path, monkeypatch, capsys):
    """Evaluates as a new process would. Gives each mean response, and the episodes played."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        for name in ("mine", "helper"):
            sys.modules.pop(name, None)
        episodes._made.clear()
        workspace._editable.cache_clear()
        importlib.invalidate_caches()

    def run(*policies, **given):
        forget()
        store = Store(tmp_path / "out/episodes")
        rows, failures = play_missing(
            options | {"policies": [*policies], "chains": 1} | given, store, False
        )
        assert not failures, failures[0].message
        played = int(re.findall(r"(\d+) episodes to play", capsys.readouterr().err)[-1])
        return [store.load(row.key).figures["mean_response_s"] for row in rows], played

    yield run
    forget()


def test_two_checkpoints_of_one_class_give_two_results(responses):
    Path("mine.py").write_text(SOURCE.format(top="", first="open(checkpoint).read()"))
    Path("a").write_text("0")
    Path("b").write_text("3")

    (a, b), _ = responses(*({"policy": "mine:Policy", "settings": {"checkpoint": n}} for n in "ab"))

    assert a != b


@pytest.mark.parametrize(
    ("top", "first", "settings", "changed"),
    [
        ("", UNSEEN.format("checkpoint"), {"checkpoint": "run/w"}, "run/w"),
        ("", UNSEEN.format("checkpoint + '/w'"), {"checkpoint": "run"}, "run/w"),
        ("", UNSEEN.format("more['files'][0]"), {"more": {"files": ["run/w"]}}, "run/w"),
        ("", "open('run/w').read()", {}, "run/w"),
        ("FIRST = open('run/w').read()", "FIRST", {}, "run/w"),
        ("import helper", "helper.FIRST", {}, "helper.py"),
        ("", UNSEEN.format("'run/w'"), {}, "run/w"),
        ("", "open(f'{env.scenario.name}.txt').read()", {}, "toy.txt"),
        ("", "open(env.scenario.name + '.txt').read()", {}, "toy.txt"),
        ("", "open(os.path.join(os.path.dirname(__file__), 'run', 'w')).read()", {}, "run/w"),
        ("def late():\n from helper import FIRST\n return FIRST", "late()", {}, "helper.py"),
        ("import importlib", "importlib.import_module('helper').FIRST", {}, "helper.py"),
        ("", "open(__file__[:-3]).read()", {}, "mine"),
        ("import glob", "open(max(glob.glob('*/?'))).read()", {}, "run/w"),
        ("", "open('run/.w').read()", {}, "run/.w"),
        ("", "os.environ['ERM_TEST_FIRST']", {}, None),
    ],
)
def test_a_changed_input_is_played_again_and_the_old_episode_kept(
    responses, monkeypatch, top, first, settings, changed
):
    Path("mine.py").write_text(SOURCE.format(top=top, first=first))
    Path("run").mkdir()
    seen = []
    for value in "0030":
        if changed is None:
            monkeypatch.setenv("ERM_TEST_FIRST", value)
        else:
            Path(changed).write_text("FIRST = " * changed.endswith(".py") + value)
        seen.append(responses({"policy": "mine:Policy", "settings": settings}, "static"))

    assert [played for _, played in seen] == [2, 0, 1, 0]
    assert seen[0][0] == seen[1][0] == seen[3][0] != seen[2][0]


def test_logs_hidden_files_and_erms_answers_do_not_count(responses, evaluate):
    Path("mine.py").write_text(SOURCE.format(top="open('made.log', 'a').write('.')", first="0"))
    responses("mine:Policy")
    evaluate(".", policies=["static"], chains=1)
    for name in ("nohup.out", ".git/index", "env/pyvenv.cfg", "env/library.py"):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text("more")

    assert responses("mine:Policy")[1] == 0


@pytest.mark.parametrize("way", ["path", "pattern", "import", "link", "editable"])
def test_what_lies_outside_the_current_folder_counts(responses, tmp_path_factory, monkeypatch, way):
    far = tmp_path_factory.mktemp("far")
    first = {
        "path": f"open('{far}/helper.py').read()[-1]",
        "pattern": f"open('{far}/{{}}.py'.format('helper')).read()[-1]",
        "import": "__import__('helper').FIRST",
        "link": "open('link/helper.py').read()[-1]",
        "editable": "0",
    }
    Path("mine.py").write_text(SOURCE.format(top="", first=first[way]))
    if way == "import":
        monkeypatch.syspath_prepend(far)
    elif way == "link":
        Path("link").symlink_to(far)
    elif way == "editable":
        Path("helper-1.dist-info").mkdir()
        origin = {"url": far.as_uri(), "dir_info": {"editable": True}}
        Path("helper-1.dist-info/direct_url.json").write_text(json.dumps(origin))
    played = []
    for value in "003":
        (far / "helper.py").write_text(f"FIRST = {value}")
        played.append(responses("mine:Policy")[1])

    assert played == [1, 0, 1]


def test_a_new_library_or_a_folder_too_large_to_compare_counts(responses, monkeypatch):
    Path("mine.py").write_text(SOURCE.format(top="", first="0"))
    responses("mine:Policy")
    Path("jax-9.dist-info").mkdir()
    assert responses("mine:Policy")[1] == 1

    for module in (inputs, workspace):
        monkeypatch.setattr(module, "MAX_FILES", 1)
    assert [responses("mine:Policy")[1] for _ in range(2)] == [1, 1]


def test_only_redo_deletes_an_episode(responses):
    Path("mine.py").write_text(SOURCE.format(top="import helper", first="helper.FIRST"))
    Path("helper.py").write_text("FIRST = 0")
    responses("mine:Policy")
    (first,) = contents(Path("out")).values()
    Path("helper.py").write_text("FIRST = 'broken'")
    with pytest.raises(AssertionError, match="broken"):
        responses("mine:Policy")
    Path("helper.py").write_text("FIRST = 3")

    assert [responses("mine:Policy", redo="mine:Policy")[1] for _ in range(2)] == [1, 1]
    assert len(contents(Path("out"))) == 2 and first in contents(Path("out")).values()


def test_stations_count_by_the_places_that_a_roster_names(responses, city):
    roster = [{"start": 0, "hours": 24, "station": name} for name in "ABCD"]
    played = []
    for names in ("ABCDEFGH", "ABCDHGFE", "HGFEDCBA"):
        save_scenario(replace(load_scenario(city), depot_names=tuple(names)), city)
        played.append(responses("static", env={"rules": "service", "roster": roster}, regions=1))

    assert [count for _, count in played] == [1, 0, 1]
    assert played[0][0] != played[2][0]


@pytest.mark.parametrize("changed", ["city", "mine.py", "helper.py", "weights"])
def test_what_changes_after_the_plan_is_not_played_as_planned(responses, options, city, changed):
    Path("mine.py").write_text(SOURCE.format(top="import helper", first="0"))
    Path("helper.py").touch()
    Path("weights").touch()
    entry = {"policy": "mine:Policy", "settings": {"checkpoint": "weights"}}
    task, *_ = make_plan(make_cases(options | {"policies": [entry]})).tasks.values()
    if changed == "city":
        save_scenario(replace(load_scenario(city), cell_size_m=999), city)
    else:
        Path(changed).write_text(Path(changed).read_text() + "# edited")

    crash = episodes.run_task(task, Store(Path("out/episodes")))

    assert "changed while evaluate ran" in crash.message and not Path("out").exists()


def test_a_file_that_changes_during_play_is_named_and_never_trusted(responses, evaluate, capsys):
    edit = "__import__('pathlib').Path('w').write_text('1')"
    Path("mine.py").write_text(SOURCE.format(top="", first=edit))
    for _ in range(2):
        Path("w").write_text("0")
        evaluate(policies=["mine:Policy"], chains=1)

        assert len(evaluate.played) == 1 and "w changed during play" in capsys.readouterr().err


def test_an_edit_to_erm_counts_unless_no_episode_runs_that_part(tmp_path, monkeypatch):
    monkeypatch.setattr(inputs, "_ROOT", tmp_path)

    def matters(file):
        before = inputs._own_code_hash.__wrapped__()
        (tmp_path / file).parent.mkdir(parents=True)
        (tmp_path / file).write_text("# edited")
        return inputs._own_code_hash.__wrapped__() != before

    assert matters("erm_agents/planners/lookahead.py") and matters("erm_env/simulator/jobs.py")
    assert matters("erm_agents/pretrained/erm-seattle/agent.safetensors")
    assert not matters("erm_agents/report/text.py")


def test_an_unreadable_episode_is_not_taken_for_a_missing_one(responses, tmp_path, monkeypatch):
    responses("static")
    (saved,) = (tmp_path / "out/episodes").iterdir()
    plain_open = Path.open

    def refusing(path, *arguments, **keywords):  # no mode would keep root out
        if path == saved:
            raise PermissionError(13, "Permission denied")
        return plain_open(path, *arguments, **keywords)

    monkeypatch.setattr(Path, "open", refusing)
    with pytest.raises(OSError, match=f"{saved.name} cannot be read: Permission denied"):
        responses("static")
    assert saved.exists()


def test_any_policys_name_takes_settings_on_the_command_line(options):
    names = ["my.pkg:Policy", "greedy+mmc", "runs/a b.1"]
    typed = [f"settings.{name}.rate=1e-2" for name in names]
    with initialize_config_dir(str(CONF), version_base="1.3"):
        config = compose("evaluate", prepare(typed, ["settings"], [], ["settings"]))
    given = {"policies": names, "settings": OmegaConf.to_container(config.settings)}

    (case,) = make_cases(options | given)

    assert [entry.settings for entry in case.policies] == [{"rate": 0.01}] * 3


def test_settings_by_label_and_by_policy_both_apply(options):
    settings = {"a": {"breadth": 2}, "lookahead": {"quantiles": 3}}
    given = {"policies": [{"policy": "lookahead", "label": "a"}], "settings": settings}

    assert make_cases(options | given)[0].policies[0].settings == {"breadth": 2, "quantiles": 3}


def test_a_policy_is_not_mistaken_for_the_suites_by_its_label(options):
    mine = {"policy": "outside:Dice", "label": "lookahead"}
    cases = make_cases(options | {"suite": "quick", "scenario": None, "policies": [mine]})

    assert {entry.policy for case in cases for entry in case.policies} == {"outside:Dice"}


def test_what_a_class_asks_for_in_vain_is_named(options, capsys, monkeypatch):
    outside = importlib.import_module("outside")
    make_plan(make_cases(options | {"policies": ["outside:Cheat"]}))
    assert "responders=8" in capsys.readouterr().err

    monkeypatch.setattr(outside.Dice, "env_setting", {"regions": 1}, raising=False)
    make_plan(make_cases(options | {"policies": ["outside:Dice"]}))
    assert "has env_setting, but" in capsys.readouterr().err

    monkeypatch.setattr(outside.Cheat, "env_settings", {"regoins": 1})
    with pytest.raises(ValueError, match="unknown setting 'regoins'"):
        make_plan(make_cases(options | {"policies": ["outside:Cheat"]}))


def test_a_misspelt_reference_is_named(evaluate, capsys):
    evaluate(policies=["static"], chains=1, references=["statik"])

    assert "references has 'statik'" in capsys.readouterr().err


def test_a_suite_reads_numbers_as_the_command_line_does_and_refuses_a_repeated_key(tmp_path):
    path = tmp_path / "suite.yaml"
    path.write_text("- {policies: [static], env: {a: 1e-2, b: 1.5E3, c: -.5, d: '1e2', e: 1e}}")
    assert read_suite(str(path))[0].env == {"a": 0.01, "b": 1500, "c": -0.5, "d": "1e2", "e": "1e"}

    path.write_text("- {policies: [static], env: {spikes: 1}, env: {failures: 1}}")
    with pytest.raises(ValueError, match="'env' is given twice"):
        read_suite(str(path))
