"""Results that the first release stored open, resume and can be played again, all unchanged."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

RELEASED = Path(__file__).parent.parent / "fixtures" / "v1" / "results"
SUITE = {"suite": "suite.yaml", "scenario": None, "chains": None}
TIMINGS = ["decision_ms", "decision_cpu_ms", "episode_cpu_s"]


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    shutil.copytree(RELEASED, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def test_they_open_with_nothing_played_and_give_the_same_tables(evaluate):
    evaluate(**SUITE)

    assert (evaluate.played, evaluate.failures) == ([], [])
    assert Path("out/results.csv").read_text() == (RELEASED / "out/results.csv").read_text()
    now, then = (pd.read_csv(folder / "out/summary.csv") for folder in (Path(), RELEASED))
    corrected = ["vs_static_low_s", "vs_static_high_s"]  # too narrow on two chains
    pd.testing.assert_frame_equal(now.drop(columns=corrected), then.drop(columns=corrected))
    assert '"packed"' in Path("out/report.html").read_text()


def test_a_resumed_run_plays_only_the_new_chain(evaluate):
    results = evaluate(**SUITE | {"cases": ["sampled"], "chains": 3})

    assert evaluate.played == [("static", 52), ("random", 52)]
    assert len(results) == 6


def test_a_suite_shows_its_first_case_before_playing_the_others(evaluate, capsys):
    evaluate("again", **SUITE)

    printed = capsys.readouterr()
    early, later = printed.err.split("Now the others")
    assert "### sampled" in early and "### recorded" not in printed.err and "2/2" in later
    assert printed.out.count("### sampled") == printed.out.count("### recorded") == 1


def test_playing_them_again_gives_the_same_keys_and_figures(evaluate):
    again = evaluate("again", **SUITE).drop(columns=TIMINGS)

    pd.testing.assert_frame_equal(
        again, pd.read_csv(RELEASED / "out/results.csv").drop(columns=TIMINGS)
    )
