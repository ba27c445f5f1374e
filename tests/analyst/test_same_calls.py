"""Plans meet the same calls, and are played as the environment plays them."""

from dataclasses import replace

import numpy as np
import pytest
from analyst_helpers import ask, erlang_c, one_spot, papers_town, town

from erm_agents.analyst.changing.changes import Variant
from erm_agents.analyst.changing.fleet import closed, withdrawn
from erm_agents.analyst.flags import Changes
from erm_agents.analyst.service.plan import today
from erm_agents.analyst.simulating.calls import CHECK, REPORT, SEARCH, Sample
from erm_agents.analyst.simulating.outcome import FIGURES, PARTS, simulate
from erm_agents.analyst.simulating.pace import notices
from erm_agents.analyst.simulating.playing import HOME, Policy
from erm_agents.analyst.simulating.study import Study
from erm_env.scenario import Operations, Service

DRAWN = ["time_s", "cell", "priority", "handling_s", "turnout_s", "drive_factor", "scene_s"]
DRAWN += ["transported", "handover_s"]
SAMPLE = Sample(REPORT, 1, 12, 0)


def changed(plan, **changes):
    typed = {name: (value,) for name, value in changes.items()}
    return Variant(plan, Changes(**typed), 0).plan()


@pytest.mark.parametrize(("less", "more"), [(0.7, 1), (1, 1.1), (1.1, 1.3), (1.3, 2.5)])
def test_more_demand_adds_calls_and_leaves_the_others_as_they_were(less, more):
    plan = today(town())
    few, many = (SAMPLE.draw(replace(plan, demand=demand)) for demand in (less, more))

    shared = many.chain.rows()[np.isin(many.numbers, few.numbers)]
    assert shared[DRAWN].tolist() == few.chain.rows()[DRAWN].tolist()
    expected = more * plan.scenario.mean_rates.sum() * 168 * SAMPLE.weeks
    assert len(many.numbers) == pytest.approx(expected, abs=4 * expected**0.5)
    assert (np.diff(many.chain.calls["time_s"]) > 0).all()


def test_a_longer_handover_stretches_each_call_s_own():
    plan = today(town())
    before = SAMPLE.draw(plan).chain.rows()
    for text, means in {"+300": (1500, 1200), "-50%": (600, 450), "1000": (1000, 1000)}.items():
        after = SAMPLE.draw(changed(plan, handover_s=text)).chain.rows()
        stretch = np.divide(means, (1200, 900))[before["priority"]]
        assert after["handover_s"] == pytest.approx(before["handover_s"] * stretch)
        assert after[DRAWN[:-1]].tolist() == before[DRAWN[:-1]].tolist()


def test_searches_runs_and_seeds_share_no_call():
    plan = replace(today(town()), demand=2)
    samples = [Sample(family, 2, 1, seed) for family in (SEARCH, CHECK, REPORT) for seed in (0, 1)]
    times = [each.draw(plan, run).chain.calls["time_s"] for each in samples for run in (0, 1)]
    assert len(np.unique(np.concatenate(times))) == sum(map(len, times))


@pytest.mark.parametrize("city", [town, papers_town])
def test_the_quick_path_gives_what_the_environment_gives(city):
    plan, sample = changed(today(city()), demand="1.2", scene_s="+10%"), Sample(REPORT, 1, 1, 0)
    env, policy = Policy("static").staged(plan)
    env.play(policy, sample.draw(plan).chain)
    calls, summary = env.calls(), env.summary()

    outcome = simulate("changed", plan, sample, HOME)

    for name in {"response_s", "late", *PARTS} & set(calls):
        assert outcome.calls[name].to_numpy() == pytest.approx(calls[name], abs=1e-6)
    if city is town:
        assert outcome.figure("utilisation").value == pytest.approx(summary["utilisation"], 1e-3)
        for name in FIGURES:
            assert outcome.figure(name, 1).value == pytest.approx(summary[f"{name}_routine"])


@pytest.mark.parametrize(
    ("city", "policy"), [(town, None), (papers_town, None), (papers_town, "random")]
)
def test_an_unchanged_variant_differs_by_exactly_nothing(city, policy):
    plan, sample = today(city()), Sample(REPORT, 2, 1, 0)
    same = changed(plan, demand="1", responders="+0", handover_s="+0", scene_s="1200")
    before, after = (simulate("", each, sample, Policy(policy)) for each in (plan, same))

    for name in (*FIGURES, "utilisation"):
        assert after.less(before, name) == (0, 0)
    assert after.calls.equals(before.calls)


def mean_wait_s(servers, load):
    return 3600 * erlang_c(servers, load) / (servers - load)


def test_changes_of_demand_fleet_and_job_length_follow_erlang():
    study = Study(today(one_spot(2, 4)), calls=60_000)
    before = study.report("", study.today)
    after = study.report("", changed(study.today, demand="1.6", responders="5", scene_s="+12.5%"))

    truth = 1.125 * mean_wait_s(5, 3.6) - mean_wait_s(4, 2)
    change = after.less(before, "mean_response_s")
    assert change.value == pytest.approx(truth, abs=1.5 * change.margin)
    assert change.margin < truth / 5
    assert after.figure("utilisation").value == pytest.approx(3.6 / 5, abs=0.01)
    assert after.busy.mean() == pytest.approx(3.6, abs=0.05)
    assert not after.is_overwhelmed
    assert study.report("", changed(study.today, demand="2.1")).is_overwhelmed


@pytest.mark.slow
def test_intervals_hold_the_truth_nineteen_times_in_twenty():
    plan, truth, held = today(one_spot(2, 4)), mean_wait_s(4, 2.2) - mean_wait_s(4, 2), 0
    for seed in range(100):
        study = Study(plan, calls=20_000, seed=seed)
        before, after = study.report("", plan), study.report("", replace(plan, demand=1.1))
        change = after.less(before, "mean_response_s")
        held += abs(change.value - truth) <= change.margin
    assert 89 <= held <= 99


def test_a_large_city_plays_fewer_runs_and_says_how_many_calls(tmp_path, capsys):
    city = replace(one_spot(100, 3), service=Service(scene_s=1))
    read = ask(tmp_path, "what-if", city, "--no-ranges", calls=1_000)

    assert read("what_if.csv")["calls"][0] == pytest.approx(3 * 168 * 100, rel=0.02)
    assert "--calls is 1,000, but this city needs 3 runs" in capsys.readouterr().err


def test_a_long_command_says_so_and_a_short_one_does_not():
    plan = today(town())
    many = plan.with_fleet((), plan.homes * 100)

    assert notices(Study(plan, calls=50_000), "what-if", 1) == []
    assert "minutes" in notices(Study(many, Policy("lookahead"), 50_000), "what-if", 1)[-1]


def test_a_closure_keeps_the_routes_and_plays_as_a_city_built_without_that_station():
    plan = today(town())
    after = withdrawn(closed(plan, plan.homes[0]))
    anew = replace(after, scenario=replace(after.scenario))
    chain = Sample(REPORT, 1, 2, 0).draw(plan).chain
    own, others = (HOME.player(each)(chain).calls for each in (after, anew))

    assert after.city.hops is plan.city.hops is not anew.city.hops
    for name in ("responder", "arrive_s"):
        np.testing.assert_array_equal(own[name], others[name])


@pytest.mark.parametrize("vehicles", [1, 5])
def test_each_vehicle_is_away_as_often_whatever_fleet_the_calls_were_drawn_for(vehicles):
    operations = Operations(away_share=0.6)
    plan = today(replace(one_spot(1, 2), service=Service(scene_s=1), operations=operations))
    chain = Sample(REPORT, 1, 100, 0).draw(plan).chain

    calls = HOME.player(plan.with_fleet((), [0] * vehicles))(chain).calls

    assert np.mean(calls["dispatch_s"] > calls["time_s"]) == pytest.approx(0.6**vehicles, abs=0.02)
