"""Programs and configs written for release 0.1 name the planners' modules by their old paths."""

import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import erm_agents.planners
from erm_agents.loading import find_recipe, import_target, policy_names

RELEASED = {
    "allocation": "queue_wait Allocator QueueAllocator",
    "best_static": "CALLS MAX_CALLS HEATS MORE_ABSENT ROSTER_ABSENT MAX_ROUNDS SURVEY_PART "
    "SLOW_DISPATCH PHYSICAL Proposer BestStatic best_placement static_responses",
    "bound": "lower_bound_s every_depot_s",
    "compliance": "Compliance",
    "dmexclp": "RADIUS_DRIVES Dmexclp",
    "forecast": "LANES CACHE_LINE DEPTH Demand aligned_rows merge_cells demand_for "
    "point_rates project rank_arrivals ordered",
    "forest": "CHAINS RATES QUIETEST ForestAllocator",
    "greedy": "Greedy",
    "local_search": "MIN_GAIN SWAP_SLACK_S Objective search",
    "lookahead": "MOST_BACKUP Lookahead",
    "mcts": "Mcts",
    "mcts_paper": "TIE_S PaperMcts",
    "medians": "NEGLIGIBLE MAX_TERMS MAX_NODES Demand demand_of mean_drive swap_costs "
    "add_best drop_worst descend exact_median",
    "mmcts": "Mmcts MmctsOracle filter_actions",
    "p_median": "PMedian balanced_cost balanced_median",
    "paper_actions": "MANY MOST_SWAPS Actions make_actions count_allocations nth_allocation",
    "paper_tree": "NODE Problem search",
    "prices": "COMING_HOURS EMPTY KmPrice relocation_table_km order_costs",
    "queue": "SATURATED QueueRebalancer score",
    "random": "Random",
    "reserve": "Reserve",
    "rostered": "MOST_ABSENT RosterModel",
    "shared": "PLANNING STAY_S NO_WISH FIRST_S cheapest_places fill grant travel_table "
    "Metronome planning_chain mean_job_s busy_share depot_times",
    "tree_search": "PROBE_SETS PROBES SCORES MAX_CALLS MAX_DECISIONS Search Forecast "
    "later_moves exchanged",
    "uct": "CALL_EVENT SCORE_EVENT DECISION_EVENT END_EVENT EVENT NODE STAY Futures Choices search",
}


@pytest.mark.parametrize("name", RELEASED)
def test_an_old_module_gives_all_its_names(name):
    path = f"erm_agents.planners.{name}"
    assert [each for each in RELEASED[name].split() if not hasattr(import_module(path), each)] == []


def test_names_that_two_modules_share_keep_their_meanings():
    assert "far_s" in import_target("erm_agents.planners.forecast:Demand")._fields
    assert "share" in import_target("erm_agents.planners.medians:Demand")._fields
    for old, now in (("tree_search", "uct"), ("uct", "uct"), ("paper_tree", "paper_tree")):
        search = import_target(f"erm_agents.planning.{now}:search")
        assert import_target(f"erm_agents.planners.{old}:search") is search


def test_the_analysts_old_module_is_the_new_one():
    old, new = (import_module(f"erm_agents.analyst.{name}") for name in ("sites", "locations"))
    assert old is new


def test_every_file_of_the_planners_is_a_policy_and_holds_no_kernel():
    """A kernel here would keep a stale cache of the kernels that it calls in `planning`."""
    targets = [find_recipe(name).target for name in policy_names()]
    modules = {import_target(each).__module__ for each in targets if ".planners." in each}
    files = list(Path(erm_agents.planners.__file__).parent.glob("[a-z]*.py"))

    assert {f"erm_agents.planners.{file.stem}" for file in files} == modules
    assert [file.name for file in files if "@kernel" in file.read_text()] == []


def test_what_an_author_needs_is_exported_without_torch():
    code = (
        "import sys; from erm_agents import CityPolicy, LevelPolicy, env_for, load, play; "
        "from erm_agents import *; import erm_agents.planners.shared; "
        "assert cheapest_places is sys.modules['erm_agents.planners.shared'].cheapest_places; "
        "assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
