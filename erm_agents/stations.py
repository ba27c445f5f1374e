"""The command that places a whole fleet afresh, and the CSV file of its `--out`.

The file has a row for each responder of each fleet, the most missed first.

Columns:
    `responders`: The size of the fleet.
    `place`, `station`, `cell_latitude`, `cell_longitude`: Where this responder stands.
    `mean_response_s`, `p90_response_s`, `late_share`: The fleet's simulated figures.
    `one_more_saves_s`: What one more responder takes off the mean, when the whole fleet is placed
        anew. It is blank for a full city, and under `shifts` or a roster.
    `plus_or_minus_s`: Half of that saving's 95% interval, from 20 batch means. It covers the
        sampling of calls, and not errors in the city's model.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml

from erm_agents.analyst.questions.stations.whole_fleet import FEWEST_SCORED, compare_fleets
from erm_agents.analyst.wording import printable
from erm_agents.planners.best_static import CALLS
from erm_agents.report.tables import as_csv
from erm_env import load_scenario
from erm_env.command import INTERRUPTED
from erm_env.files import check_replaceable, write_text


def _setting(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    try:
        if equals:
            return name, yaml.safe_load(value)
    except yaml.YAMLError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} must be NAME=VALUE, such as scene_s=900.")


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m erm_agents.stations",
        description="Find the best fixed stations for a fleet, and what one more responder saves.",
        epilog="Each fleet is scored on other calls than those that placed it, and on at least "
        f"{FEWEST_SCORED:,}. The papers' rules hold, unless --set says otherwise.",
    )
    add = parser.add_argument
    add("scenario", help="a shipped city's name, or a scenario file")
    add("--responders", type=int, nargs="+", metavar="N", help="default: the scenario's fleet")
    add(
        "--set",
        type=_setting,
        nargs="+",
        default=[],
        metavar="NAME=VALUE",
        help="settings of the environment, as late_s=540",
    )
    add("--calls", type=int, default=CALLS, help="that place each fleet (default: %(default)s)")
    add("--out", metavar="FILE", help="write a CSV file, one row for each responder of each fleet")
    return parser


def main(argv: Sequence[str] | None = None) -> None:
    parser = make_parser()
    arguments = parser.parse_args(argv)
    try:
        if arguments.out:
            check_replaceable(Path(arguments.out), b"responders,place,station,")
        scenario = load_scenario(arguments.scenario)
        fleets = arguments.responders or [scenario.responders]
        summary, stations = compare_fleets(scenario, fleets, arguments.calls, **dict(arguments.set))
        if arguments.out:
            write_text(arguments.out, as_csv(stations.merge(summary).round(5)))
    except (ValueError, TypeError, OSError) as error:
        parser.exit(2, f"error: {error}\n")
    except KeyboardInterrupt:
        parser.exit(INTERRUPTED, "Interrupted.\n")
    print(
        "These are simulated responses, with each fleet at its best fixed stations. Nine calls in "
        "ten are reached within p90_response_s. The last column spans a 95% interval round what "
        "one more responder saves.\n"
    )
    shown = summary.round(1).assign(late_share=summary["late_share"].round(3))
    print(shown.to_string(index=False, na_rep="-"))
    for fleet, rows in stations.groupby("responders"):
        names = "; ".join(rows["station"])
        print(f"\nStations for {fleet}, the most missed first:")
        print(printable(names, "?"))


if __name__ == "__main__":
    main()
