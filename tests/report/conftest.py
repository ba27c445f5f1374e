import pytest
from toy import grid_city

from erm_agents.evaluation.cases import Case, Entry
from erm_agents.evaluation.outputs import publish
from erm_agents.evaluation.plan import make_plan
from erm_agents.evaluation.store import Store
from erm_agents.evaluation.workers import run_tasks
from erm_env.scenario.storage import save_scenario


@pytest.fixture(scope="session")
def awkward():
    """A name that is a formula, HTML and Markdown all at once."""
    return "=1+1 </script><img src=x onerror=\"document.title='run'\"> | *a* {{ 7 }}"


@pytest.fixture(scope="session")
def out(tmp_path_factory, awkward):
    """A finished evaluation of two cases on the toy city."""
    folder = tmp_path_factory.mktemp("report")
    city = str(folder / "city.npz")
    save_scenario(grid_city(episode_days=1), city)
    entries = (
        Entry("static"),
        Entry("random", group="dice"),
        Entry("random", awkward, {"seed": 1}, group="dice"),
    )
    cases = [Case("main", city, entries, chains=4), Case(awkward, city, entries[:1], 1, regions=2)]
    plan, store = make_plan(cases), Store(folder / "episodes")
    assert not run_tasks(list(plan.tasks.values()), store, jobs=0)
    publish(folder, store, plan.rows, [], ["absent", "static", "random"])
    return folder
