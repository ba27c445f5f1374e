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


@pytest.fixture(scope="session")
def service(awkward):
    """Settings under which a day of the toy city has breaks, time off and diversions."""
    return {
        "rules": "service",
        "priorities": [
            {"name": awkward, "share": 0.5, "weight": 4, "target_s": 300},
            {"name": "rou\r=tine,", "share": 0.5, "target_s": 900, "siren": False},
        ],
        "roster": [{"start": 0, "hours": 24, "count": 3}, {"start": 8, "hours": 8, "count": 2}],
        "breaks": {"minutes": 30, "from_hour": 3, "to_hour": 6},
    }


@pytest.fixture(scope="session")
def service_out(tmp_path_factory, service):
    """A finished evaluation under the service rules, and a second case that mixes the rules."""
    folder = tmp_path_factory.mktemp("service")
    city = str(folder / "city.npz")
    save_scenario(grid_city(episode_days=1, calls_per_hour=4), city)
    entries = (Entry("static", group="both"), Entry("random", group="both"))
    mixed = (Entry("static"), Entry("static", "new", env=service))
    cases = [Case("service", city, entries, 3, env=service), Case("mixed", city, mixed, 2)]
    plan, store = make_plan(cases), Store(folder / "episodes")
    assert not run_tasks(list(plan.tasks.values()), store, jobs=0)
    publish(folder, store, plan.rows, [], ["static"])
    return folder
