"""What derives from a city's records or from OpenStreetMap carries its licence and credit."""

import json
import re
import tomllib
from pathlib import Path

import pytest

from benchmarks.picture_credits import CITIES, credit_for, credit_in
from benchmarks.tables import FIGURES
from erm_agents.evaluation.references import FOLDER
from erm_env import load_scenario
from erm_env.credits import OPENSTREETMAP, credit_lines
from erm_env.scenario.storage import shipped_scenarios

ROOT = Path(__file__).parents[2]
NOTICE = (ROOT / "NOTICE").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", shipped_scenarios())
def test_a_shipped_scenario_credits_every_source_in_its_file_and_in_the_notice(name):
    city = load_scenario(name)
    lines = city.card["licences"]
    (entry,) = (part for part in NOTICE.split("\n\n") if name in part.split("\n")[0].split(", "))

    assert set(city.card["publishers"]) == set(city.card["sources"]) != set()
    assert lines == credit_lines(city)
    assert entry.split("\n", 1)[1].split() == " ".join(lines).split()
    assert (OPENSTREETMAP in " ".join(lines)) == (city.streets is not None)


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.json")), ids=lambda path: path.stem)
def test_stored_references_credit_their_real_cities(path):
    stored = json.loads(path.read_text(encoding="utf-8"))
    real = [city["name"] for city in stored["cities"] if city["kind"] == "real"]

    assert stored["licences"] == {name: credit_lines(load_scenario(name)) for name in real}


@pytest.mark.parametrize("path", sorted(FIGURES.iterdir()), ids=lambda path: path.name)
def test_a_picture_credits_its_real_cities(path):
    advice = "Run python -m benchmarks.picture_credits."

    assert path.name in CITIES, advice
    assert credit_in(path) == credit_for(path.name), advice


def test_the_package_declares_the_licences_of_the_notice_and_ships_it():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    listed = re.findall(r"^(\S+)  +\S", NOTICE.split("\nThe licences\n")[1], re.MULTILINE)

    assert set(project["license"].split(" AND ")) == {"MIT", *listed}
    assert "NOTICE" in project["license-files"]
