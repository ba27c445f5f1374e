"""The analyst's pages in a real Chromium, on a phone and on paper."""

import base64
import re

import pytest
from analyst_helpers import AWKWARD, NAMES, ask, town, where
from chromium import browser  # noqa: F401

pytestmark = pytest.mark.slow
QUESTIONS = {
    "what-if": ["what-if", "--close-station", "Zoo", "--add-station", where(town(), 10)],
    "size": ["size", "--within-s", 900, "--shift-hours", 12],
    "no fleet will do": ["size", "--within-s", 200],
    "new sites": ["stations", "--add", 2],
    "closure": ["stations", "--close"],
    "table": ["table"],
}
SPILLING = """
const page = document.documentElement;
const parts = [page, ...document.querySelectorAll("section, td, th")];
return parts.filter((part) => part.scrollWidth > part.clientWidth + 1).map((part) => part.innerText)
"""


@pytest.fixture(scope="module", params=QUESTIONS.values(), ids=QUESTIONS)
def page(request, browser, tmp_path_factory):  # noqa: F811
    folder, (command, *flags) = tmp_path_factory.mktemp("page"), request.param
    ask(folder, command, town(), *flags)
    browser.get((folder / "out/report.html").as_uri())
    yield browser
    assert browser.get_log("browser") == []


def show(page, width, media):
    metrics = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    page.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    page.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": media})


def texts(page, selector):
    found = page.find_elements("css selector", selector)
    return [each.get_attribute("textContent") for each in found]


@pytest.mark.parametrize(("width", "media"), [(360, "screen"), (1200, "screen"), (680, "print")])
def test_nothing_spills_and_the_answer_is_on_the_first_screen(page, width, media):
    show(page, width, media)
    assert page.execute_script(SPILLING) == []
    headline = page.find_element("css selector", "h1").rect
    assert headline["y"] + headline["height"] < 500


def test_the_map_has_its_names_outline_and_scale_and_names_stay_text(page):
    assert set(NAMES) - {AWKWARD} <= set(texts(page, ".map .name"))
    assert AWKWARD in texts(page, ".map title")
    assert page.execute_script("return document.querySelector('.outline').getTotalLength()") > 500
    # The town's cells are a mile wide, and the largest square fills 97% of one.
    km = float(texts(page, ".scale text")[0].split()[0])
    bar = page.execute_script("return document.querySelector('.scale path').getBBox().width")
    squares = page.find_elements("css selector", ".map rect")
    side = max(float(square.get_dom_attribute("width")) for square in squares)
    assert bar / km == pytest.approx(side / 0.97 / 1.609, rel=0.01)
    assert texts(page, "img, script") == [] and page.title != "run"
    assert not re.search(r"\b(nan|inf|None)\b", page.page_source)


def test_it_prints_on_a_few_sheets_and_a_table_has_one_to_itself(page):
    show(page, 680, "print")
    walls = page.find_elements("css selector", ".wall")
    printed = base64.b64decode(page.execute_cdp_cmd("Page.printToPDF", {})["data"])
    assert 2 <= len(re.findall(rb"/Type /Page\b", printed)) - len(walls) <= 6
    for wall in walls:
        assert {wall.value_of_css_property(f"break-{side}") for side in ("before", "after")} == {
            "page"
        }
