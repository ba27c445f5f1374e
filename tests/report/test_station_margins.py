"""The margin that `erm_agents.stations` prints, on the fewest calls that it will score."""

import numpy as np
import pytest
from toy import grid_city

from erm_agents.analyst.questions.stations import whole_fleet
from erm_agents.planning.workload import planning_chain


@pytest.mark.slow
def test_the_margin_covers_the_truth_95_times_in_100(monkeypatch):
    city = grid_city(weights=np.arange(30) ** 2)
    monkeypatch.setattr(whole_fleet, "best_placement", lambda _, own, __: np.arange(own.responders))
    rows = []
    for number in range(150):
        monkeypatch.setattr(
            whole_fleet, "planning_chain", lambda *given, n=number, **_: planning_chain(*given, n)
        )
        rows.append(whole_fleet.compare_fleets(city, [5], calls=1000)[0].iloc[0])
    saved_s, margin_s = np.array([(r["one_more_saves_s"], r["plus_or_minus_s"]) for r in rows]).T

    assert 0.91 <= np.mean(np.abs(saved_s - saved_s.mean()) < margin_s) <= 0.99


def test_one_more_is_blank_under_a_roster_that_keeps_everyone_on_duty():
    roster = [{"start": 7, "hours": 24, "count": 3}]
    summary, _ = whole_fleet.compare_fleets(grid_city(), [3], 1000, rules="service", roster=roster)

    assert summary["mean_response_s"][0] > 0
    assert np.isnan(summary["one_more_saves_s"][0])


def test_priorities_weights_do_not_scale_the_responses():
    city, figures = grid_city(depots=(0,), responders=1, calls_per_hour=0.2), []
    for weight in (1, 9):
        urgent = {"name": "urgent", "share": 0.5, "weight": weight}
        classes = [urgent, {"name": "routine", "share": 0.5}]
        summary, _ = whole_fleet.compare_fleets(
            city, [1], 1000, rules="service", priorities=classes
        )
        figures.append(summary[["mean_response_s", "p90_response_s", "late_share"]].to_numpy())

    assert figures[0] == pytest.approx(figures[1])
