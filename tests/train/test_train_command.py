import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from train_helpers import CITY, configure

from erm_agents import train
from erm_agents.checkpoints import read_checkpoint

LEARNER = """
import sys, time
import numpy as np

def learn(run, **settings):
    sittings = run.resumed.card_extras["sittings"] + 1 if run.resumed else 1
    card = {"sittings": sittings, "settings": settings, "torch": "torch" in sys.modules}
    run.save("static", run.env_settings, {"w": np.zeros(1)}, card, {})
    print("saved", flush=True)
    while run.running():
        time.sleep(0.01)
    run.save("static", run.env_settings, {"w": np.ones(1)}, card, {})
"""
STAND_IN = ["++agent.target=stand_in:learn", "scenario=seattle", "compare=[]"]


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Runs the command in this process, with a learner that only waits."""
    (tmp_path / "stand_in.py").write_text(LEARNER)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["train", *arguments])
        train.main()

    return run


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("agent=hdpg", "Unknown agent 'hdpg'.*hddpg_paper"),
        ("sweep=grid", "Unknown sweep 'grid'.*architectures"),
        ("minuets=3", "'minuets'.*minutes"),
        ("agent.settings.head=2", "agent.settings.heads"),
        ("+minuets=3", "'minuets'.*minutes"),
        ("++agent.setting.heads=2", "'agent.setting'.*agent.settings"),
        ("regions=2 env.regions=3", "regions=2, but env.regions=3"),
        ("env.failure=1", "'failure'.*failures"),
        ("env=3", "env=3"),
        ("scenario=atlantis", "atlantis.*nashville"),
        ("minutes=-1", "minutes=-1"),
        ("steps=0", "steps=0"),
        ("steps=2.5", "steps=2.5"),
        ("steps=2 minutes=1", "Give one of them"),
        ("seed=x", "seed='x'"),
        ("clock=sun", "clock='sun'"),
        ("responders=500", "responders=500"),
        ("device=tpu", "device='tpu'.*cpu"),
        ("compare=[statik]", "'statik'.*static"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(command, tmp_path, argument, message):
    with pytest.raises(SystemExit, match=message) as stop:
        command(*argument.split())
    assert "\n" not in stop.value.code
    assert not (tmp_path / "runs").exists()


def test_a_sweep_gives_each_job_its_folder_and_command(command, tmp_path):
    command(*STAND_IN, "minutes=0.001", "seed=3,4", "env.failures=1", "out=my runs (é)", "-m")
    for job, seed in enumerate((3, 4)):
        card = read_checkpoint(tmp_path / "my runs (é)" / str(job)).card
        assert (card["seed"], card["env"]) == (seed, {"failures": 1})
        assert f"seed={seed} env.failures=1" in card["command"]


def test_another_learner_does_not_resume_a_run(command, tmp_path):
    (tmp_path / "second.py").write_text(LEARNER)
    command(*STAND_IN, "minutes=0.001", "out=run")
    with pytest.raises(SystemExit, match="target=stand_in:learn, not second:learn"):
        command(*STAND_IN[1:], "++agent.target=second:learn", "minutes=0.002", "out=run")


def test_a_key_of_the_users_own_may_feed_another(command, tmp_path):
    command(*STAND_IN, "minutes=0.001", "+base=7", "+tag=mine", "seed=${base}", "out=run")
    assert read_checkpoint(tmp_path / "run").card["seed"] == 7


@pytest.mark.slow
@pytest.mark.parametrize("agent", sorted(path.stem for path in (train.CONF / "agent").iterdir()))
def test_no_learner_drops_a_misspelt_setting(command, agent):
    settings = configure(agent, "")["agent"]["settings"]
    groups = [f"{name}." for name, value in settings.items() if isinstance(value, dict)]
    for group in ["", *groups]:
        with pytest.raises(SystemExit, match="mispelt"):
            command(
                f"agent={agent}", f"scenario={CITY}", "steps=1", f"+agent.settings.{group}mispelt=1"
            )


def test_a_sweep_expands_the_home_folder(command, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    command(*STAND_IN, "minutes=0.001", "-m", "out=~/runs")
    assert read_checkpoint(tmp_path / "home/runs/0").card["seed"] == 0
    assert not (tmp_path / "~").exists()


def test_a_sweep_outlives_its_failed_jobs_and_names_them(command, tmp_path, capsys):
    (tmp_path / "quitter.py").write_text("import sys\ndef learn(run, **_): sys.exit(0)")
    learners = "++agent.target=quitter:learn,absent:learn,stand_in:learn"
    with pytest.raises(SystemExit, match="Repeat the command"):
        command(*STAND_IN[1:], learners, "minutes=0.001", "-m")

    first, second = (line for line in capsys.readouterr().err.splitlines() if "FAILED" in line)
    assert first == "FAILED job 0: RuntimeError: The learner called sys.exit(0)."
    assert second.startswith("FAILED job 1: Cannot import 'absent:learn'")
    assert read_checkpoint(tmp_path / "runs/sweep/2").weights["w"][0] == 1
    command(*STAND_IN, "minutes=0.001", "-m")  # the last sweep's failures are forgotten


def test_the_architecture_search_draws_from_the_papers_lists(command, tmp_path):
    command(*STAND_IN, "minutes=0.001", "sweep=architectures", "trial=0,1,2,0")
    drawn = [read_checkpoint(tmp_path / f"runs/sweep/{job}").card["settings"] for job in range(4)]
    assert drawn[0] == drawn[3] and drawn[0] != drawn[1] != drawn[2]
    assert all(each["mlp_width"] in (32, 64, 128, 256) and each["heads"] <= 5 for each in drawn)


def test_a_finished_run_is_not_trained_again_until_it_gets_more_minutes(command, tmp_path):
    for minutes, sittings in ((0.001, 1), (0.001, 1), (None, 2)):
        out = tmp_path / "runs" / "hddpg-seattle-seed0"
        if minutes is None:
            minutes = (read_checkpoint(out).card["trained"]["wall_s"] + 1.5) / 60
        command(*STAND_IN, f"minutes={minutes}")
        assert json.loads((out / "agent.json").read_text())["sittings"] == sittings


@pytest.mark.skipif(os.name != "posix", reason="sends signals")
@pytest.mark.slow
def test_it_resumes_after_a_kill_and_saves_on_ctrl_c_without_torch(command, tmp_path):
    words = [sys.executable, "-m", "erm_agents.train", *STAND_IN, "minutes=10", "out=run"]
    env = os.environ | {"PYTHONPATH": str(Path(train.__file__).parents[1])}
    for sitting, (number, status) in enumerate([(signal.SIGKILL, -9), (signal.SIGINT, 130)]):
        with subprocess.Popen(words, stdout=subprocess.PIPE, text=True, env=env) as process:
            assert "saved\n" in process.stdout
            process.send_signal(number)
            assert process.wait(300) == status
        saved = read_checkpoint(tmp_path / "run")
        assert (saved.card["sittings"], saved.weights["w"][0]) == (sitting + 1, sitting)
        assert not saved.card["torch"]


@pytest.mark.slow
def test_the_real_agent_trains_and_is_printed_beside_baselines(command, capsys):
    command("scenario=seattle", "minutes=0.3", "clock=cpu", "compare=[random,static]")
    lines = capsys.readouterr().out.splitlines()[-3:]
    agent, random, static = (float(line.split()[-2]) for line in lines)
    assert agent < min(random, static)
