"""The service rules on a street of six cells, 120 s apart, where the answers can be worked out."""

import numpy as np
import pytest
from env_helpers import CLASSES, central
from toy import grid_city

from erm_agents.planning.workload import mean_job_s
from erm_env.simulator import expected_response

HOUR = 3600
TWO = [
    {"name": "urgent", "share": 0.4, "weight": 4, "target_s": 480, "siren": True},
    {"name": "routine", "share": 0.6, "weight": 1, "target_s": 1200, "siren": False},
]
STREET = grid_city(6, 1, (0, 3, 5), (), 1, episode_days=1, depot_names=("West", "Mid", "East"))


def street(**settings):
    return central(STREET, rules="service", **{"priorities": TWO, "ordinary_factor": 2} | settings)


def play(env, calls, depots=(0,), orders=None):
    """`calls` are (time, cell, priority); `orders` maps a time to the depots ordered then."""
    keys = ("time_s", "cell", "priority")
    recorded = {key: np.array([call[i] for call in calls], int) for i, key in enumerate(keys)}
    seen, info = env.reset(options={"calls": recorded, "depots": list(depots)})
    orders, finished, steps = dict(orders or {}), False, []
    while not finished:
        action = orders.pop(info["time_s"], seen["depot"])
        seen, reward, _, finished, info = env.step(np.array(action))
        steps.append((seen, reward, info))
    assert not orders
    return env.calls(), steps


def test_speeds_handling_and_turnout_from_a_depot_only():
    env = street(call_handling_s=50, turnout_s=30, scene_s=100)
    calls, _ = play(env, [(0, 2, 0), (400, 4, 1), (5000, 1, 1)])
    # The second call waits until 420 + 30, for its handling; by then the unit is 30 s on its way
    # back at half speed, so it turns (30), returns (30) and drives two cells slowly (480).
    assert calls["response_s"].tolist() == [50 + 30 + 240, 50 + 30 + 30 + 480, 50 + 30 + 240]
    parts = sum(calls[part] for part in ("handling_s", "queue_s", "turnout_s", "drive_s"))
    assert parts.tolist() == calls["response_s"].tolist()
    weights = np.array([4, 1, 1]) / (0.4 * 4 + 0.6)
    assert env.summary()["weighted_response_s"] == pytest.approx((weights * parts).mean())


def test_the_dispatcher_counts_the_turnout():
    calls = [(0, 1, 0), (300, 2, 0)]  # the first ends at 280, or 480, in cell 1
    assert play(street(responders=2, scene_s=160), calls, (0, 1))[0]["responder"][1] == 1
    slow_start = street(responders=2, scene_s=0, turnout_s=160)
    assert play(slow_start, calls, (0, 1))[0]["responder"][1] == 0


def test_the_queue_is_by_priority_then_age():
    calls, _ = play(street(), [(0, 0, 0), (10, 0, 1), (20, 0, 0), (30, 0, 1), (40, 0, 0)])
    assert np.argsort(calls["time_s"] + calls["wait_s"]).tolist() == [0, 2, 4, 1, 3]


def test_a_diverted_unit_starts_from_where_it_is_and_the_first_call_keeps_its_age():
    history = [(0, 5, 1), (100, 0, 1), (360, 3, 0)]
    env = street(scene_s=100)
    calls, _ = play(env, history)
    # At 360 it is midway between cells 1 and 2, and free again in cell 3 at 640.
    assert calls["response_s"][[2, 0]].tolist() == [60 + 120, 640 + 480]
    assert env.summary()["diversions"] == 1
    assert play(street(scene_s=100, diversion=False), history)[0]["response_s"][0] == 1200


def test_a_unit_between_two_cells_is_in_one_place():
    def response_s(cell):  # it left cell 1 for cell 0 at 220, and at 280 has done a quarter
        return play(street(scene_s=100), [(0, 1, 0), (280, cell, 0)])[0]["response_s"][1]

    assert response_s(0) == 90 + 40 / 4
    assert response_s(1) == 30 + 30 + 40 * 3 / 4


def test_a_crew_starts_and_ends_at_its_station_and_finishes_its_job():
    env = street(roster=[{"start": 8, "hours": 4, "count": 1, "station": "east"}], scene_s=1000)
    calls, steps = play(env, [(HOUR, 4, 0), (12 * HOUR - 100, 2, 0)], depots=(1,))
    assert calls["response_s"].tolist() == [7 * HOUR + 120, 120]
    summary = env.summary()
    assert summary["overtime_s"] == 20 + 1000 + 3 * 240
    assert summary["utilisation"] == pytest.approx(2240 / (4 * HOUR + 1740))
    at_ten = next(seen for seen, _, info in steps if info["time_s"] > 9 * HOUR)
    assert at_ten["shift_time"][0] == 12 * HOUR - at_ten["time_of_week"][0]


def test_only_the_most_urgent_class_interrupts_a_break():
    breaks = {"minutes": 30, "from_hour": 2, "to_hour": 3}
    routine, _ = play(env := street(breaks=breaks), [(2 * HOUR + 600, 1, 1)])
    assert (routine["wait_s"][0], env.summary()["missed_breaks"]) == (1200, 0)
    # The crew is back at 600 + 120 + 1200 + 240 s, and then takes the 20 minutes still owed.
    calls, _ = play(env, [(2 * HOUR + 600, 1, 0), (2 * HOUR + 2200, 1, 1)])
    assert (calls["wait_s"].tolist(), env.summary()["missed_breaks"]) == (
        [0, 2160 + 1200 - 2200],
        0,
    )
    play(env := street(breaks=breaks, scene_s=2 * HOUR), [(2 * HOUR - 1, 1, 1)])
    assert env.summary()["missed_breaks"] == 1


def test_an_order_is_refused_until_the_balance_can_pay():
    cell_km = STREET.cell_size_m / 1000
    env = street(move_budget_km=24)  # a kilometre an hour, and the move is 4.8 km
    _, steps = play(env, [], orders={4 * HOUR: [1], 5 * HOUR: [1]})
    assert [info["refused"] for _, _, info in steps[4:6]] == [1, 0]
    assert steps[5][0]["balance_km"][0] == pytest.approx(6 - 3 * cell_km)
    assert env.summary()["relocation_km"] == pytest.approx(3 * cell_km)
    _, steps = play(street(move_budget_km=24, episode_days=2), [])
    assert steps[-1][0]["balance_km"][0] == 24


def test_the_way_from_a_job_is_free_even_without_a_budget():
    env = street(move_budget_km=0)
    _, steps = play(env, [(10, 1, 0)], orders={10: [2], HOUR + 10: [0]})
    assert steps[-1][0]["depot"][0] == 2
    assert (env.summary()["relocation_km"], env.summary()["refused"]) == (0, 1)


def test_the_reserve_rule_keeps_the_last_unit_but_not_for_ever():
    env = street(dispatch="reserve", max_hold_s=900)
    calls, _ = play(env, [(0, 0, 1), (5000, 0, 0)])
    assert calls["wait_s"].tolist() == [900, 0]


def test_recorded_calls_by_position_and_by_name():
    env = street()
    lonlat = STREET.cell_lonlat[[4, 1]] + 0.003
    env.reset(
        options={"calls": {"time_s": [9, 5], "lonlat": lonlat, "priority": ["routine", "urgent"]}}
    )
    while not env.step(np.array([0]))[3]:
        pass
    assert (env.calls()["cell"].tolist(), env.calls()["priority"].tolist()) == ([1, 4], [0, 1])
    with pytest.raises(ValueError, match="2 off the map"):
        env.reset(options={"calls": {"time_s": [9, 5], "lonlat": lonlat[:, ::-1]}})


def test_a_job_that_outlasts_shifts_is_overtime_and_a_staffed_hour():
    env = street(shifts=[1] * 2 + [0] * 22, scene_s=3 * HOUR, transport_share=0)
    play(env, [(HOUR, 1, 0)])
    summary = env.summary()
    assert summary["overtime_s"] == 2 * HOUR + 120
    assert summary["utilisation"] == pytest.approx((3 * HOUR + 120) / (4 * HOUR + 120))


def test_a_job_that_is_finished_after_a_failure_is_a_staffed_hour():
    env = street(failures=1, failure_hours=48, scene_s=24 * HOUR)
    play(env, [(0, 1, 0)])
    assert (env.summary()["utilisation"], env.summary()["overtime_s"]) == (pytest.approx(1), 0)


MORNING = {"start": 0, "hours": 4, "station": "West"}
GUARD = {"shift_guard_s": HOUR, "scene_s": 100}


def test_a_crew_near_its_end_takes_only_the_most_urgent_class():
    env = street(roster=[MORNING, {"start": 0, "hours": 12, "station": "East"}], **GUARD)
    history = [(2.5 * HOUR, 1, 1), (3 * HOUR, 1, 1), (3.75 * HOUR, 1, 0)]
    west = next(n for n, crews in enumerate(env.settings.vehicles) if crews[0].hours == 4)
    calls, _ = play(env, history, depots=(0, 2) if west == 0 else (2, 0))
    assert calls["response_s"].tolist() == [240, 4 * 240, 120]


@pytest.mark.parametrize(
    ("roster", "guard_s", "waits_h"),
    [
        ([MORNING], HOUR, [0, 20.5]),
        ([MORNING], 24 * HOUR, [0, 20.5]),  # the first half of a shift is never guarded
        ([MORNING, MORNING | {"start": 4}], HOUR, [0, 0.5]),
        ([{"start": 4, "hours": 24}], HOUR, [0, 0.5]),
    ],
)
def test_a_routine_call_gets_the_next_crew(roster, guard_s, waits_h):
    env = street(roster=roster, responders=1, **GUARD | {"shift_guard_s": guard_s})
    calls, _ = play(env, [(1.5 * HOUR, 1, 1), (3.5 * HOUR, 1, 1)])
    assert (calls["wait_s"] / HOUR).tolist() == waits_h


def test_a_vehicle_without_a_roster_is_not_spared_at_midnight():
    env = street(breaks={"minutes": 30, "from_hour": 2, "to_hour": 3}, **GUARD)
    assert play(env, [(23.5 * HOUR, 1, 1)])[0]["wait_s"][0] == 0


@pytest.mark.parametrize(("priority", "diversions"), [(0, 1), (1, 0)])
def test_a_spared_crew_is_diverted_only_to_the_most_urgent(priority, diversions):
    env = street(roster=[MORNING], priorities=CLASSES, **GUARD)
    play(env, [(3 * HOUR - 60, 5, 2), (3 * HOUR + 60, 1, priority)])
    assert env.summary()["diversions"] == diversions


def test_cover_counts_the_wait_for_the_next_crew():
    def expected_s(guard_s):
        roster = [MORNING, MORNING | {"start": 4}]
        env = street(roster=roster, responders=1, shift_guard_s=guard_s)
        env.reset(seed=0, options={"depots": [0]})
        rates = np.eye(6, dtype=np.float32)[1]
        return expected_response(env.city, env.snapshot().units, 3.5 * HOUR, rates)

    routine = 0.6 / (0.4 * 4 + 0.6)
    assert expected_s(HOUR) - expected_s(0) == pytest.approx(routine * HOUR / 2)


def test_the_trip_to_hospital_takes_its_extra_in_truth_and_in_what_is_expected():
    city = grid_city(6, 1, (0,), (4,), 1, episode_days=1)
    times = {"ordinary_factor": 2, "scene_s": 100, "handover_s": 500, "handover_cv": 0.5}
    plain, env = (
        central(city, rules="service", priorities=TWO, hospital_extra_s=extra_s, **times)
        for extra_s in (0, 700)
    )
    calls, steps = play(env, [(10, 1, 0)])
    handover_s = env._episode.jobs["handover_s"][0]
    assert calls["free_s"][0] == pytest.approx(10 + 120 + 100 + 3 * 240 + 700 + handover_s)
    assert steps[0][0]["busy_time"][0] == 120 + 100 + 3 * 240 + 700 + 500
    usual_s, longer_s = (mean_job_s(city, each.settings) for each in (plain, env))
    assert longer_s - usual_s == pytest.approx(700)
