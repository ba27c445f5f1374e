"""The report's files under the service rules."""

import base64
import csv
import gzip
import json
import re

import numpy as np
import pandas as pd
import pytest

import erm_agents
import erm_env
from erm_agents.policy import play
from erm_env.engine.positions import OFF_DUTY, ON_BREAK, ON_SCENE


@pytest.fixture(scope="module")
def case(service_out):
    page = (service_out / "report.html").read_text()
    return json.loads(re.search(r'type="application/json">(.*?)</script>', page)[1])["cases"][0]


@pytest.fixture(scope="module")
def calls(service_out, service):
    """Each chain's calls under `static`, from a plain loop."""
    env, tables = erm_env.parallel_env(service_out / "city.npz", **service), []
    for chain in range(50, 53):
        play(env, erm_agents.load("static", env), options={"chain": chain})
        tables.append(pd.DataFrame(env.calls()))
    return tables


def test_the_names_of_priorities_stay_text(service_out, awkward, case):
    for name in ("results.csv", "summary.csv", "priorities.csv"):
        with (service_out / name).open(newline="") as file:
            rows = list(csv.reader(file))
        assert len({len(row) for row in rows}) == 1
        assert not any(cell.startswith("=") for row in rows for cell in row)
    assert f"'{awkward}" in set(pd.read_csv(service_out / "priorities.csv")["priority"])
    assert r"Priority =1+1 \</script\>\<img" in (service_out / "summary.md").read_text()
    assert (service_out / "report.html").read_text().count("</script>") == 2
    assert case["priorities"][0]["name"] == awkward


@pytest.mark.parametrize("rank", [0, 1])
def test_each_priority_has_its_own_curve_and_map(case, calls, rank):
    priority, own = case["priorities"][rank], pd.concat(calls).query("priority == @rank")
    (static,) = [policy for policy in priority["policies"] if policy["name"] == "static"]

    within = [(own["response_s"] <= limit_s).mean() for limit_s in priority["curve_s"]]
    assert static["within"] == pytest.approx(within, abs=0.01)
    for cell, response_s in own.groupby("cell")["response_s"]:
        assert static["cell_s"][cell] == pytest.approx(response_s.mean(), abs=0.06)


def test_the_film_shows_priorities_breaks_time_off_and_diversions(case, calls, service_out):
    (film,) = [film for film in case["replay"]["films"] if film["policy"] == "static"]
    values = np.frombuffer(gzip.decompress(base64.b64decode(film["packed"])), "<i4")
    status, priority = values.reshape(film["shape"])[:, 4:].transpose(1, 0, 2)
    day = calls[0]

    assert film["call_priority"] == list(day["priority"])
    for call in day.query("time_s < 80_000").itertuples():
        at = call.responder, int((call.time_s + call.response_s + 600) // 120)
        assert (status[at], priority[at]) == (ON_SCENE, call.priority)
    assert (status[:, [4 * 30, 12 * 30, 20 * 30]] == OFF_DUTY).sum(axis=0).tolist() == [2, 0, 2]
    assert (status == ON_BREAK).any() and not (status[:, : 3 * 30] == ON_BREAK).any()
    results = pd.read_csv(service_out / "results.csv")
    assert len(film["diversions"]) == results["diversions"][0] > 0
    sent_s = day["time_s"] + day["wait_s"]
    for time_s, responder, left in film["diversions"]:
        taken = day[(day["responder"] == responder) & ((sent_s - time_s).abs() < 1)]
        assert list(taken["priority"]) == [0] and day["priority"][left] == 1
