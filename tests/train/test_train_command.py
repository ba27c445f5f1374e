import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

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
