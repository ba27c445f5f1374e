"""Policies that plan with a model of the city, one to a file. `erm_agents.planning` serves them."""

from erm_env.moved import keep_old_paths

keep_old_paths(
    __name__,
    {
        "allocation": [".mmc", "..planning.allocator", "..planning.queueing"],
        "bound": ["..bounds.episode"],
        "forecast": ["..planning.projection"],
        "local_search": ["..planning.local_search"],
        "medians": ["..planning.medians"],
        "paper_actions": ["..planning.paper_actions"],
        "paper_tree": ["..planning.paper_tree"],
        "prices": ["..planning.prices"],
        "rostered": ["..planning.roster_model"],
        "shared": [
            "..planning.assignment",
            "..planning.metronome",
            "..planning.workload",
            "erm_env.simulator.reach",
        ],
        "tree_search": ["..planning.tree_search", "..planning.forecast"],
        "uct": ["..planning.uct"],
    },
    renamed={"forecast": {"Demand": "MergedDemand"}, "local_search": {"Demand": "MergedDemand"}},
)
