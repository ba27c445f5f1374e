import base64
import gzip
import json
import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import erm_agents
import erm_env
from erm_agents.policy import play
from erm_env.engine.positions import ON_SCENE


@pytest.fixture(scope="module")
def content(out):
    page = (out / "report.html").read_text()
    return json.loads(re.search(r'type="application/json">(.*?)</script>', page)[1])


@pytest.fixture(scope="module")
def calls(out):
    """Each chain's calls under `static`, from a plain loop."""
    env, tables = erm_env.parallel_env(out / "city.npz"), []
    for chain in range(50, 54):
        play(env, erm_agents.load("static", env), options={"chain": chain})
        tables.append(pd.DataFrame(env.calls()))
    return tables


def test_the_summary_is_ranked_and_paired_with_the_references_present(out):
    results = pd.read_csv(out / "results.csv").query("case == 'main'")
    summary = pd.read_csv(out / "summary.csv").query("case == 'main'").set_index("policy")
    means = results.groupby("policy")["mean_response_s"].mean().sort_values()

    assert list(summary.index) == list(means.index)
    line = summary.loc["random"]
    assert line["vs_static_s"] == pytest.approx(means["random"] - means["static"])
    assert line["vs_static_low_s"] < line["vs_static_s"] < line["vs_static_high_s"]
    assert summary.loc["static", "vs_random_low_s"] == pytest.approx(-line["vs_static_high_s"])
    assert "vs_absent_s" not in summary
    assert (
        f"{line['vs_static_s']:+.1f} ({line['vs_static_low_s']:+.1f}, "
        in (out / "summary.md").read_text()
    )


def test_names_stay_text(out, awkward, content):
    for name in ("results.csv", "summary.csv"):
        table = pd.read_csv(out / name)
        assert f"'{awkward}" in set(table["policy"]) & set(table["case"])
    markdown = (out / "summary.md").read_text()
    assert r"\</script\>\<img" in markdown
    assert r"\| \*a\*" in markdown
    assert content["cases"][1]["name"] == awkward


def test_the_page_loads_nothing_from_elsewhere(out):
    tags = []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.feed((out / "report.html").read_text())

    links = [values[key] for _, values in tags for key in ("src", "href") if key in values]
    assert links == ["data:,"]
    assert [tag for tag, _ in tags].count("script") == 2


def test_the_map_and_the_curve_come_from_the_calls(content, calls):
    case, pooled = content["cases"][0], pd.concat(calls)
    (static,) = [policy for policy in case["policies"] if policy["name"] == "static"]

    for cell, response_s in pooled.groupby("cell")["response_s"]:
        assert case["cell_calls"][cell] == len(response_s)
        assert static["cell_s"][cell] == pytest.approx(response_s.mean(), abs=0.06)
    within = [(pooled["response_s"] <= limit_s).mean() for limit_s in case["curve_s"]]
    assert static["within"] == pytest.approx(within, abs=0.005)


def test_the_film_shows_each_responder_at_its_call(content, calls):
    (film,) = [f for f in content["cases"][0]["replay"]["films"] if f["policy"] == "static"]
    values = np.frombuffer(gzip.decompress(base64.b64decode(film["packed"])), "<i4")
    values = values.reshape(film["shape"])
    frame_s, steps = content["film"]["frame_s"], content["film"]["steps"]

    assert film["shape"] == [5, 5, 86_400 / frame_s]
    for call in calls[0].query("time_s < 80_000").itertuples():
        frame = int((call.time_s + call.response_s + 600) // frame_s)  # halfway through the scene
        east, north, _, _, status = values[call.responder, :, frame]
        assert (east // steps, north // steps, status) == (call.cell % 6, call.cell // 6, ON_SCENE)
