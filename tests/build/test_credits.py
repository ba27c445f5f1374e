"""Every page about a city credits the sources that it was made from."""

import json
from dataclasses import replace

import openpyxl
import pytest
from analyst_helpers import ask, town
from made_up_records import draw_responses, write_city
from street_files import geojson, osm, pbf, street_grid
from street_town import build, tables

import erm_env
from erm_agents import validate
from erm_env.build.__main__ import main
from erm_env.build.reporting.summary import summary_page
from erm_env.credits import OPENSTREETMAP, credit_lines

OWN, SHOWN = "Calls: <b>Our Service</b>, CC BY 4.0.", "Calls: &lt;b&gt;Our Service&lt;/b&gt;, CC BY"


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("san-francisco-v2", "Calls for Service (Open Data Commons PDDL 1.0)"),
        ("london-v2", "Contains public sector information licensed under the Open Government"),
        ("manhattan", f"Streets: {OPENSTREETMAP}"),
        ("nashville", "Boundary and roads: US Census Bureau, TIGER/Line 2023 (public domain)"),
        ("virginia-beach", "by way of urbanSpatial (no licence stated)"),
    ],
)
def test_a_shipped_city_names_each_publisher_and_licence(name, words):
    city = erm_env.load_scenario(name)
    text = " ".join(credit_lines(city))
    assert words in text and all(each in text for each in city.card["publishers"].values())


@pytest.mark.parametrize(
    ("save", "tags", "rules", "is_credited"),
    [
        (osm, {"highway": "tertiary"}, "service", True),
        (pbf, {"highway": "tertiary"}, "papers", True),
        (geojson, {"highway": "tertiary"}, "service", True),
        (geojson, {"fclass": "tertiary", "osm_id": "7"}, "papers", True),
        (geojson, {"class": "arterial"}, "service", False),
    ],
)
def test_streets_from_openstreetmap_are_credited_unasked(tmp_path, save, tags, rules, is_credited):
    files = {name: tables()[name] for name in ("demand_points", "depots")}
    roads = save(tmp_path, [(line, tags) for line, _ in street_grid()])
    city = build(tmp_path, files, roads=roads, rules=rules)
    assert credit_lines(city) == [f"Streets: {OPENSTREETMAP}."] * is_credited
    assert (OPENSTREETMAP in summary_page(city)) == is_credited


def test_the_builders_and_the_validators_pages_show_a_given_credit(tmp_path):
    files, city = write_city(tmp_path, draw_responses()), str(tmp_path / "city.npz")
    flags = [f"--{name}={path}" for name, path in files.items()]
    assert main([*flags, "--credit", OWN, "--out", city]) == 0
    assert validate.main([city, f"--incidents={files['incidents']}", f"--out={tmp_path}/v"]) == 0
    for page in ("city.html", "v/report.html"):
        assert SHOWN in (tmp_path / page).read_text(encoding="utf-8")


def test_an_answers_page_map_and_workbook_show_the_credits(tmp_path):
    card = {"publishers": {"arcs": OPENSTREETMAP}, "credits": [OWN]}
    ask(tmp_path, "what-if", replace(town(), card=card), "--demand", "1.1")
    out = tmp_path / "out"
    page = (out / "report.html").read_text(encoding="utf-8")
    assert SHOWN in page and OPENSTREETMAP in page
    assert OPENSTREETMAP in json.loads((out / "districts.geojson").read_bytes())["attribution"]
    assert (OWN,) in openpyxl.load_workbook(out / "answer.xlsx")["answer"].values
