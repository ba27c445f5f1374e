"""The real command, in processes of its own."""

import fcntl
import os
import signal
import time

import hydra
import pandas as pd
import pytest

from erm_agents.loading import CONF

TIMINGS = ["decision_ms", "decision_cpu_ms", "episode_cpu_s"]
SWEEP = ["policies=[static,outside:Dice]", "chains=3", "regions=2,3", "shards=2", "shard=range(2)"]
ON_CORES = ["launcher=local", "hydra.launcher.n_jobs=2"]


def finish(process):
    output = process.communicate(timeout=300)[0]
    return process.returncode, output


@pytest.mark.slow
def test_a_suite_runs_and_a_crash_sets_the_exit_status(command, city, tmp_path):
    (tmp_path / "my suite.yaml").write_text(f"- {{scenario: '{city}', policies: [random]}}")
    arguments = ["policies=[random,outside:Illegal]", "env.late_s=60", "settings.random.seed=2"]

    status, output = finish(command("suite=my suite.yaml", *arguments, "jobs=0", "out=run (1)"))

    assert status == 1, output
    assert "| random seed=2 |" in output
    assert "FAILED outside:Illegal" in output
    assert "Traceback" not in output
    assert len(pd.read_csv(tmp_path / "run (1)/results.csv")) == 10
    assert (tmp_path / "run (1)/report.html").is_file()
    assert {path.name for path in tmp_path.iterdir()} == {
        "my suite.yaml",
        "toy city.npz",
        "run (1)",
    }


def test_a_mistake_gets_one_line(command):
    status, output = finish(command("policies=[statik]"))

    assert status == 1
    assert output.startswith("Error: Unknown policy 'statik'")
    assert len(output.splitlines()) == 1


@pytest.mark.slow
def test_help_lists_the_names(command):
    status, output = finish(command("--help"))

    assert status == 0
    assert all(name in output for name in ("best_static", "seattle", "papers"))


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_run_resumes(command, city, tmp_path, stop):
    arguments = [f"scenario={city}", "policies=[outside:Naps]", "out=out"]
    process = command(*arguments)
    while process.poll() is None and not list(tmp_path.glob("out/episodes/[!.]*")):
        time.sleep(0.05)
    process.send_signal(stop)
    assert process.wait(60) == (130 if stop == signal.SIGINT else -signal.SIGKILL)

    status, output = finish(command(*arguments))

    assert status == 0, output
    assert " 0 saved" not in output
    assert list(pd.read_csv(tmp_path / "out/results.csv")["chain"]) == list(range(50, 60))


@pytest.mark.parametrize(
    ("stop", "more"),
    [
        (signal.SIGKILL, []),
        pytest.param(signal.SIGTERM, [], marks=pytest.mark.slow),
        pytest.param(signal.SIGKILL, ON_CORES, marks=pytest.mark.slow),
        pytest.param(signal.SIGTERM, [*ON_CORES, "jobs=0"], marks=pytest.mark.slow),
    ],
)
def test_no_worker_outlives_its_command(command, city, tmp_path, stop, more):
    process = command(f"scenario={city}", "policies=[outside:HoldsALock]", "chains=1", *more)
    while process.poll() is None and not (tmp_path / "alive").exists():
        time.sleep(0.05)
    process.send_signal(stop)

    output = process.communicate(timeout=20)[0]  # which ends when no process can write to it
    with open(tmp_path / "alive") as file:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    if stop == signal.SIGTERM:
        assert "Traceback" not in output and output.splitlines()[-1].startswith("Stopped.")


@pytest.mark.slow
def test_ctrl_c_while_the_workers_start_gets_one_line(command, city):
    process = command(f"scenario={city}", "policies=[outside:Naps]", "jobs=2")
    assert "to play" in process.stdout.readline()
    time.sleep(0.5)
    os.killpg(process.pid, signal.SIGINT)  # as a terminal does

    status, output = finish(process)

    assert status == 130 and "Traceback" not in output
    assert output.splitlines()[-1].startswith("Stopped.")


@pytest.mark.parametrize(
    "launcher",
    [
        ["-m", "jobs=0"],
        pytest.param(ON_CORES, marks=pytest.mark.slow),
        # Slurm's launcher, with local processes in the place of sbatch.
        pytest.param(["-m", "hydra/launcher=submitit_local", "jobs=0"], marks=pytest.mark.slow),
    ],
    ids=["serial", "local", "submitit"],
)
def test_a_sweep_gathers_the_same_rows_as_plain_runs(command, evaluate, city, tmp_path, launcher):
    process = command(f"scenario={city}", *SWEEP, "out=sweep", *launcher)
    status, output = finish(process)

    assert status == 0, output
    plain = [evaluate(policies=["static", "outside:Dice"], regions=count) for count in (2, 3)]
    pd.testing.assert_frame_equal(
        pd.read_csv(tmp_path / "sweep/results.csv").drop(columns=TIMINGS),
        pd.concat(plain, ignore_index=True).drop(columns=TIMINGS),
        check_exact=True,
    )


def test_slurm_is_chosen_by_its_name():
    with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
        config = hydra.compose("evaluate", ["launcher=slurm"], return_hydra_config=True)

    assert config.hydra.launcher._target_.endswith("SlurmLauncher")
    assert config.hydra.launcher.mem_gb == 4
