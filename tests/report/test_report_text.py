"""What the report and the summary say beside their figures: credits, and the meaning of terms."""

from markupsafe import escape
from toy import grid_city

from erm_agents.evaluation.cases import Case, Entry
from erm_agents.evaluation.outputs import publish
from erm_agents.evaluation.plan import make_plan
from erm_agents.evaluation.store import Store
from erm_agents.evaluation.workers import run_tasks
from erm_agents.report.text import CHAINS_MEAN, CREWS_MEAN, SERVICE_MEAN, for_markdown
from erm_env.credits import OPENSTREETMAP, credit_lines
from erm_env.scenario import load_scenario, save_scenario


def test_the_page_and_the_summary_credit_each_city(tmp_path, awkward):
    own, streets = str(tmp_path / "city.npz"), f"Streets: {OPENSTREETMAP}."
    save_scenario(grid_city(card={"credits": [streets, awkward]}), own)
    short = {"episode_days": 0.25}
    cases = [Case(city, city, (Entry("static"),), 1, env=short) for city in (own, "nashville")]
    plan, store = make_plan(cases), Store(tmp_path / "out/episodes")
    assert not run_tasks(list(plan.tasks.values()), store, jobs=0)
    publish(tmp_path / "out", store, plan.rows, [], ["static"])

    page, summary = (
        (tmp_path / "out" / name).read_text("utf-8") for name in ("report.html", "summary.md")
    )
    footer = page.partition("<footer>")[2].partition("</footer>")[0]
    shipped = credit_lines(load_scenario("nashville"))
    assert shipped
    for line in (streets, awkward, *shipped):
        assert str(escape(line)) in footer
        assert for_markdown(line) in summary


def test_a_made_up_city_has_nobody_to_credit(out):
    for name in ("report.html", "summary.md"):
        assert "Sources and licences" not in (out / name).read_text("utf-8")


def test_the_summary_explains_each_term_once_before_its_table(service_out):
    summary = (service_out / "summary.md").read_text("utf-8")

    titles = {CHAINS_MEAN: "| Policy", SERVICE_MEAN: "Weighted, s", CREWS_MEAN: "Diversions/day"}
    for meaning, title in titles.items():
        assert summary.count(meaning) == 1
        assert summary.index(meaning) < summary.index(title)
