"""The grid's bookkeeping, with runs of one step on a toy city."""

import pytest
from train_helpers import CITY, configure

from benchmarks import tables
from benchmarks.learners import baselines
from erm_agents import train as command
from erm_agents.loading import env_for, load
from erm_agents.policy import play

ARMS = [("td3", "compact", "gain"), ("sac", "decode_actions", "response")]


@pytest.fixture(autouse=True)
def small_grid(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "RESULTS", tmp_path)
    small = {"SCENARIO": CITY, "ARMS": ARMS, "TEST_CHAINS": range(2), "REFERENCES": ["static"]}
    for name, value in small.items():
        monkeypatch.setattr(baselines, name, value)


@pytest.mark.slow
def test_a_stopped_grid_goes_on_from_its_csv_alone(tmp_path, monkeypatch):
    trained = []

    def one_step(out, agent, *words):
        if "steps=1" in words:
            return
        trained.append(out.name)
        if len(trained) == 4:
            raise KeyboardInterrupt
        agent = agent.removeprefix("agent=")
        command.train(configure(agent, " ".join([*words, "steps=1 .envs=2"])), agent, out)

    monkeypatch.setattr(baselines, "train", one_step)
    with pytest.raises(KeyboardInterrupt):
        baselines.run_grid(tmp_path / "first", [0, 1])
    assert [row.get("seeds") for row in baselines.summary()] == [2, 1, None]
    baselines.run_grid(tmp_path / "elsewhere", [0, 1])

    names = [f"{'-'.join(arm)}-seed{seed}" for seed in (0, 1) for arm in ARMS]
    assert trained == [*names, names[-1]]
    rows, last = tables.stored_rows(baselines.RUNS), tmp_path / "elsewhere" / names[-1]
    assert [row["policy"] for row in rows] == ["static", "td3", "sac", "td3", "sac"]
    env = env_for(last, CITY)
    played = play(env, load(last, env), options={"chain": 1})["mean_response_s"]
    assert float(rows[-1]["chain_1_s"]) == pytest.approx(played, abs=0.01)
    assert len(rows[-1]["curve_s"].split()) == len(rows[-1]["curve_minutes"].split()) == 2


def test_the_summary_pairs_by_chain_and_counts_seeds():
    def record(arm, seed, first_s, second_s):
        results = {"chain_0_s": first_s, "chain_1_s": second_s, "relocation_km_a_call": 1}
        baselines.record(arm, seed, results)

    record(("static", "", ""), "", 100, 300)
    record(ARMS[0], 0, 90, 290)
    record(ARMS[0], 1, 88, 288)

    done, untried, _ = baselines.summary()

    assert (done["seeds"], done["best_seed_s"], done["worst_seed_s"]) == (2, 188, 190)
    # The chains' 200 s cancel. The seeds' -10 and -12 leave an error of 1, and t(1) is 12.7.
    gap = [done[f"less_static_{end}"] for end in ("s", "low", "high")]
    assert gap == pytest.approx([-11, -23.7, 1.7], abs=0.01)
    assert untried["seeds"] == 0 and "mean_response_s" not in untried
