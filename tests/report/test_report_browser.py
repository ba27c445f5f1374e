"""The page in a real Chromium."""

import json

import numpy as np
import pandas as pd
import pytest
from chromium import browser  # noqa: F401

from erm_agents.report.page import render_page
from erm_agents.report.score_text import score_content
from erm_agents.report.scores import score_tables
from erm_agents.results import CityReferences, Scoresheet

pytestmark = pytest.mark.slow


@pytest.fixture
def page(browser, out):  # noqa: F811
    browser.set_window_size(1200, 900)
    browser.get((out / "report.html").as_uri())
    wait_until(browser, lambda: find(browser, "#clock").text)
    yield browser
    assert browser.get_log("browser") == []


def find(page, selector):
    return page.find_element("css selector", selector)


def texts(page, selector):
    return [each.text for each in page.find_elements("css selector", selector)]


def choose(page, selector, index):
    from selenium.webdriver.support.select import Select

    Select(find(page, selector)).select_by_index(index)


def wait_until(page, condition):
    from selenium.webdriver.support.wait import WebDriverWait

    WebDriverWait(page, 30, poll_frequency=0.1).until(lambda _: condition())


def test_the_page_shows_scores_and_a_profile(browser, out, awkward, tmp_path):  # noqa: F811
    city = CityReferences(awkward, "real", "", "", [0, 1], [9, 9], [500, 520], [460, 480])
    runs = {awkward: {"a": [np.array([490, 510])]}, "failed": {"b": [np.array([1, np.nan])]}}
    scores = score_tables([Scoresheet("toy", [city], runs, {awkward: 0.125})])
    text = (out / "report.html").read_text().split('type="application/json">')[1]
    content = json.loads(text.split("</script>")[0])
    content["benchmarks"] = json.loads(json.dumps(score_content(scores), default=list))
    (tmp_path / "report.html").write_text(render_page(content))

    browser.get((tmp_path / "report.html").as_uri())

    assert texts(browser, "#scores td")[:8] == [
        *(awkward, "stationing, model", "nearest", "1", "0.25 (0.25, 0.25)", "", "0.25", "12.50%")
    ]
    assert "none (1 of 1 missing)" in texts(browser, "#scores td")
    assert len(texts(browser, "#scores polyline")) == 2
    assert browser.get_log("browser") == []


def test_the_page_shows_the_summary_and_names_as_text(page, out, awkward):
    summary = pd.read_csv(out / "summary.csv").query("case == 'main'")

    assert texts(page, "#ranking td:nth-child(1)") == [n.lstrip("'") for n in summary["policy"]]
    assert texts(page, "#ranking td:nth-child(2)") == [
        f"{s:.1f}" for s in summary["mean_response_s"]
    ]
    counts = {
        "#distribution polyline": 3,
        "#late rect": 3,
        "#distance circle": 3,
        "#time circle": 3,
    }
    counts |= {"#seeds circle": 2, "#map .cell": 30, "img": 0}
    counts |= {"#map .outline": 1, "#map .station-name": 8}
    assert {selector: len(texts(page, selector)) for selector in counts} == counts

    choose(page, "#reference", 1)
    assert texts(page, "#ranking td:nth-child(4)").index("reference") == list(
        summary["policy"]
    ).index("random")
    page.find_elements("css selector", "#overview td button")[1].click()
    assert find(page, "#case option:checked").text == awkward
    assert "no interval" in find(page, "#ranking-note").text
    assert "“main”" in find(page, "#replay-note").text
    assert "NaN" not in page.execute_script("return document.querySelector('main').innerHTML")


def test_the_replay_plays_pauses_and_seeks(page, out):
    def state():
        canvases = "[...document.querySelectorAll('figure canvas')]"
        return page.execute_script(f"return {canvases}.map((canvas) => canvas.toDataURL())")

    before = state()
    assert before[0] != before[1]
    find(page, "#play").click()
    wait_until(page, lambda: find(page, "#clock").text >= "Monday 08:05")
    assert find(page, "#play").text == "Pause"
    find(page, "#play").click()
    paused = state()
    page.execute_async_script("setTimeout(arguments[0], 300)")
    assert state() == paused != before

    from selenium.webdriver import Keys

    find(page, "#slider").send_keys(Keys.HOME)
    assert find(page, "#clock").text == "Monday 00:00"
    assert texts(page, "figcaption .note") == ["0 calls reached so far"] * 2
    find(page, "#slider").send_keys(Keys.END)
    reached = int(find(page, "figcaption .note").text.split()[0])
    assert 0 <= pd.read_csv(out / "results.csv")["calls"][0] - reached <= 2


def test_a_phone_needs_no_sideways_scrolling(page):
    page.set_window_size(400, 800)

    assert page.execute_script("return document.documentElement.scrollWidth <= innerWidth")


def test_the_service_rules_are_shown_by_priority(page, service_out, awkward):
    assert not find(page, "#service").is_displayed()
    assert "Off duty" not in texts(page, "#replay-legend span")
    page.get((service_out / "report.html").as_uri())
    wait_until(page, lambda: find(page, "#clock").text)
    summary, lines = (
        pd.read_csv(service_out / name).query("case == 'service'")
        for name in ("summary.csv", "priorities.csv")
    )

    for selector, column, form in (
        ("#ranking td:nth-child(2)", summary["weighted_response_s"], ",.1f"),
        ("#priorities td:nth-child(2)", lines["mean_response_s"], ",.1f"),
        ("#priorities td:nth-child(7)", lines["on_target_share"], ".1%"),
        ("#crews td:nth-child(2)", summary["utilisation"], ".1%"),
        ("#late text:last-child", summary["late_share"].sort_values(), ".1%"),
    ):
        assert texts(page, selector) == [format(value, form) for value in column]
    assert texts(page, "#priorities h3 span")[0] == awkward and not texts(page, "img")
    legend = set(texts(page, "#replay-legend span"))
    assert {"Off duty", "On a break", f"Caller waiting, priority {awkward}"} <= legend
    assert "diversion" in texts(page, "figcaption .note")[2]

    choose(page, "#calls", 2)
    late = (1 - lines["on_target_share"][2:]).sort_values()
    assert texts(page, "#late text:last-child") == [f"{share:.1%}" for share in late]
    assert "15 minutes" in find(page, "#late-note").text
    choose(page, "#case", 1)
    choose(page, "#calls", 1)
    assert "NaN" not in page.execute_script("return document.querySelector('main').innerHTML")
    page.set_window_size(400, 800)
    assert page.execute_script("return document.documentElement.scrollWidth <= innerWidth")


def test_a_table_sorts_by_any_column_both_ways(page, out):
    moved = pd.read_csv(out / "summary.csv").query("case == 'main'")["relocation_km_per_day"]
    column = texts(page, "#ranking th").index("Moved, km/day") + 1

    for is_falling in (False, True):
        find(page, f"#ranking th:nth-child({column}) button").click()
        expected = [f"{km:,.0f}" for km in sorted(moved, reverse=is_falling)]
        assert texts(page, f"#ranking td:nth-child({column})") == expected


def test_the_choosers_agree_with_the_page_after_going_back(page):
    choose(page, "#case", 1)
    page.execute_script("addEventListener('unload', () => {})")  # so that it is loaded anew
    page.get("about:blank")
    page.back()

    is_main = find(page, "#case option:checked").text == "main"
    assert is_main != ("no interval" in find(page, "#ranking-note").text)


def test_print_cuts_off_no_column(page):
    metrics = {"width": 680, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    page.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    page.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    edges = "[...document.querySelectorAll('table')].map((x) => x.getBoundingClientRect().right)"
    right = page.execute_script(f"return {edges}")
    page.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    page.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})

    assert 600 < max(right) <= 680
