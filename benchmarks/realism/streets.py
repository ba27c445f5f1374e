"""The street cities against Dijkstra's search and a door-to-door simulator, and what they cost.

    python -m benchmarks.realism.streets drives|responses|costs DATA_DIR

DATA_DIR/jemss has a folder for each city, as for `python -m erm_env.build.cities`.

drives: every drive to a call in 14 days of a test chain, with diversion off, against the quickest
drive from where that ambulance would truly be. The targets are 3% in the mean and 10% in mean
absolute error. Mid-trip drives run short, mostly because a unit may turn back on a one-way road.
With the default turn_s of 30, Edmonton missed the target, at -3.7%.
responses: both simulators on the same calls and job times, over five test chains of a week. The
targets are 3% and 2 points. Every gap is within them, but three 95% intervals reach past them.
costs: CPU time and peak memory. A step is given as a multiple of one of ERM-Nashville-v0.

The truth is door_to_door.py, and not JEMSS, whose own results we have not seen. Each ambulance
returns to its own station, so drives after a relocation or a diversion are not measured apart.
"""

import argparse
import tempfile
import time
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

from benchmarks.cost.speed import gymnasium_round, race
from benchmarks.cost.usage import command_usage, usage_of
from benchmarks.realism.door_to_door import Call, Service, Town
from benchmarks.tables import Row, save_table
from erm_agents.report.statistics import margin
from erm_env.simulator.chains import TEST_CHAINS

CITIES = ("auckland", "edmonton", "manhattan")
STARTS = ("at its station", "in mid-trip", "just freed")


def played(city: Any, chain: int, **settings: Any) -> tuple[Any, dict[str, np.ndarray]]:
    """An episode in which every ambulance returns to its own station, and all about its calls."""
    env: Any = gymnasium.make("ERM-v1", scenario=city, **settings).unwrapped
    seen, finished = env.reset(options={"chain": chain})[0], False
    while not finished:
        seen, _, _, finished, _ = env.step(seen["depot"])
    drawn = {name: env._started().jobs[name] for name in ("scene_s", "transported", "handover_s")}
    calls = env.calls() | drawn
    return env, calls | {"lonlat": np.column_stack([calls["longitude"], calls["latitude"]])}


def drive_errors(town: Town, city: Any, chain: int, **settings: Any) -> list[Row]:
    """Each drive that erm made, against the quickest from where that ambulance would truly be.

    Diversion is off, so that the record of the calls tells where each ambulance had been.
    """
    env, calls = played(city, chain, diversion=False, **settings)
    doors, sent_s = town.doors(calls["lonlat"]), calls["time_s"] + calls["wait_s"]
    routes = [town.route(home, home, "normal", -1e6) for home in town.homes]
    drives: dict[str, list[tuple[float, float]]] = {start: [] for start in STARTS}
    for call in np.argsort(sent_s, kind="stable"):
        unit, door = calls["responder"][call], doors[call]
        siren = env.settings.operations.priorities[calls["priority"][call]].siren
        route, now = routes[unit], sent_s[call]
        wait_s, start = route.position(now)
        true_s = wait_s + town.drives_s([start], door, "siren" if siren else "normal")[0]
        kind = 0 if now >= route.arrive_s else 1 if now > route.left_s + 1e-3 else 2
        drives[STARTS[kind]].append((calls["turnout_s"][call] + calls["drive_s"][call], true_s))
        end = town.nearest_hospital(door)[1] if calls["transported"][call] else door
        routes[unit] = town.route(end, town.homes[unit], "normal", calls["free_s"][call])
    drives["all"] = [drive for each in drives.values() for drive in each]
    return [
        {
            "ambulance": start,
            "calls": len(true_s),
            "dijkstra_s": true_s.mean(),
            "erm_s": ours_s.mean(),
            "mean_error_percent": 100 * (ours_s.mean() / true_s.mean() - 1),
            "absolute_error_percent": 100 * np.abs(ours_s - true_s).mean() / true_s.mean(),
        }
        for start, pairs in drives.items()
        if pairs
        for ours_s, true_s in [np.transpose(pairs)]
    ]


def responses(town: Town, city: Any, chains: range, **settings: Any) -> list[Row]:
    """Both simulators on the same calls. The 95% intervals are over the chains."""
    targets_s = {each["name"]: each["target_s"] for each in town.settings["priorities"]}
    figures: dict[str, list[list[float]]] = {}
    for chain in chains:
        env, ours = played(city, chain, **settings)
        names = np.array([each.name for each in env.settings.operations.priorities])
        columns = [ours["time_s"], town.doors(ours["lonlat"]), names[ours["priority"]]]
        calls = list(map(Call, *columns, ours["scene_s"], ours["transported"], ours["handover_s"]))
        Service(town).play(calls)
        both_s = np.array([[call.arrive_s - call.time_s for call in calls], ours["response_s"]])
        for rank, name in enumerate(names.tolist()):
            own_s = both_s[:, ours["priority"] == rank]
            on_target = 100 * (own_s <= targets_s[name]).mean(axis=1)
            figures.setdefault(name, []).append([own_s.shape[1], *own_s.mean(axis=1), *on_target])
    rows = []
    for name, by_chain in figures.items():
        count, true_s, ours_s, true_share, our_share = np.transpose(by_chain)
        rows.append(
            {
                "priority": name,
                "calls": int(count.sum()),
                "door_to_door_s": true_s.mean(),
                "erm_s": ours_s.mean(),
                "gap_percent": 100 * (ours_s.mean() / true_s.mean() - 1),
                "gap_within": 100 * margin(ours_s - true_s) / true_s.mean(),
                "door_to_door_on_target": true_share.mean(),
                "erm_on_target": our_share.mean(),
                "gap_points": (our_share - true_share).mean(),
                "points_within": margin(our_share - true_share),
            }
        )
    return rows


def write_lattice(folder: Path, side: int = 160, step: float = 0.001) -> list[str]:
    """A town of 101,760 arcs in OpenStreetMap's XML, every node a junction, and its flags."""
    nodes = 1 + np.arange(side * side).reshape(side, side)
    text = [
        f'<node id="{node}" lon="{step * x:.4f}" lat="{10 + step * y:.4f}"/>'
        for (x, y), node in np.ndenumerate(nodes)
    ]
    for number, street in enumerate([*nodes, *nodes.T], 1):
        tag = f'<tag k="highway" v="{"residential" if number % 8 else "primary"}"/>'
        text += [f'<way id="{number}">', *(f'<nd ref="{node}"/>' for node in street), tag, "</way>"]
    (folder / "roads.osm").write_text("\n".join(['<osm version="0.6">', *text, "</osm>"]))
    rng, flags = np.random.default_rng(0), ["--rules=service", f"--roads={folder}/roads.osm"]
    for flag, count in (("demand-points", 20_000), ("depots", 24), ("hospitals", 5)):
        points = rng.uniform(0, step * (side - 1), (count, 2)) + np.array([0, 10])
        np.savetxt(folder / f"{flag}.csv", points, "%.6f", ",", header="lon,lat", comments="")
        flags.append(f"--{flag}={folder / flag}.csv")
    return flags


def costs(data: Path) -> list[Row]:
    """The first row is Nashville under the papers' rules, to which a step is compared."""
    rows: dict[str, Row] = {city: {"city": city} for city in ("nashville", *CITIES)}
    start = "import erm_env; erm_env.parallel_env({!r}).reset()"
    usage_of(start.format(CITIES[-1]))  # fills the kernels' cache
    for city, row in rows.items():
        row["start_cpu_s"], row["start_mb"] = usage_of(start.format(city))
    files = {"demand-points": "demand", "depots": "stations"}
    files |= {name: name for name in ("hospitals", "nodes", "arcs")}
    rows["lattice"] = {"city": "lattice"}
    for city in (*CITIES, "lattice"):
        flags = [f"--{flag}={data / city / name}.csv.gz" for flag, name in files.items()]
        with tempfile.TemporaryDirectory() as folder:
            flags = write_lattice(Path(folder)) if city == "lattice" else flags
            flags += ["--calls-per-day=200", f"--out={folder}/city.npz"]
            built = command_usage("erm_env.build.__main__", flags)
        rows[city] |= dict(zip(("build_cpu_s", "build_mb"), built, strict=True))
    for actions, moving in (("random", True), ("stay", False)):
        envs = {city: gymnasium.make("ERM-v1", scenario=city) for city in CITIES}
        envs = {"nashville": gymnasium.make("ERM-Nashville-v0")} | envs
        rounds = {city: gymnasium_round(env, 2500, moving) for city, env in envs.items()}
        for result in race(rounds, 20, time.process_time, "steps / CPU s"):
            rows[result["what"]] |= {
                f"step_{actions}_us": 1e6 / result["value"],
                f"step_{actions}_ratio": 1 / result["ratio"],
            }
    return list(rows.values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("drives", "responses", "costs"))
    parser.add_argument("data", type=Path)
    arguments = parser.parse_args()
    data, rows = arguments.data / "jemss", []
    for city in CITIES if arguments.part != "costs" else ():
        town = Town(data / city)
        if arguments.part == "drives":
            found = drive_errors(town, city, TEST_CHAINS[0], episode_days=14)
        else:
            found = responses(town, city, TEST_CHAINS[:5])
        rows += [{"city": city} | row for row in found]
    save_table(f"streets_{arguments.part}", rows or costs(data), digits=2)


if __name__ == "__main__":
    main()
