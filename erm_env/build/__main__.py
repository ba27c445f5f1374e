"""The command line: python -m erm_env.build."""

import argparse
import sys
import warnings
from dataclasses import fields
from pathlib import Path
from typing import Any, NoReturn

from erm_env.build.builder import build_scenario, split_options, survey
from erm_env.build.options import ModelOptions, ReadOptions
from erm_env.files import write_text
from erm_env.scenario import save_scenario

FILES = {
    "incidents": "the calls: CSV, TSV, gzip, Excel, Parquet or GeoJSON",
    "depots": "where responders may wait: a position, and perhaps a name and a capacity",
    "hospitals": "without them, responders become free at the scene",
    "boundary": "the service area, as GeoJSON; without it, the map covers the calls",
    "roads": "GeoJSON lines, or an OpenStreetMap extract (.osm.pbf, .osm)",
    "travel_times": "a router's seconds between the points of --write-cells",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message} (see --help)\n")


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="python -m erm_env.build",
        description="Build a scenario and a one-page summary from a city's records.",
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,
    )
    group = parser.add_argument_group("files")
    for name, explanation in FILES.items():
        required = name in ("incidents", "depots")
        group.add_argument(_flag(name), metavar="FILE", help=explanation, required=required)
    output = group.add_mutually_exclusive_group(required=True)
    output.add_argument("--out", metavar="CITY.npz", help="the scenario; CITY.html goes beside it")
    output.add_argument("--write-cells", metavar="FILE.csv", help="only list the cells' centres")
    for title, options in (("the model", ModelOptions), ("reading the calls", ReadOptions)):
        group = parser.add_argument_group(title)
        for option in fields(options):
            argument: dict[str, Any] = dict(option.metadata)
            if not {"choices", "action"} & set(argument):
                argument["metavar"] = option.name.split("_")[-1].upper()
            group.add_argument(_flag(option.name), **argument)
    return parser


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def main(argv: list[str] | None = None) -> int:
    options = vars(make_parser().parse_args(argv))
    paths = {name: options.pop(name, None) for name in FILES}
    try:
        if "write_cells" in options:
            _write_cells(Path(options.pop("write_cells")), paths, options)
        else:
            _build(Path(options.pop("out")), paths, options)
    except (ValueError, OSError) as error:
        print("error:", _one_line(str(error)), file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
    return 0


def _build(out: Path, paths: dict[str, Any], options: dict[str, Any]) -> None:
    page = out.with_suffix(".html") if out.name else out
    _check_targets(paths, out, page)
    if page == out:
        raise ValueError(f"--out is {out}, the name that the summary takes. End it in .npz.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # the card repeats them, printed below
        scenario = build_scenario(**paths, **({"name": out.stem} | options))
    from erm_env.build.reporting.summary import summary_page  # Matplotlib is slow to import

    summary = summary_page(scenario)
    save_scenario(scenario, out)
    write_text(page, summary)
    records = scenario.card["records"]
    print(f"{records['rows']:,} rows, {records['calls']:,} calls in {records['days']:g} days")
    for heading, counts in (("set aside", "set_aside"), ("kept", "partly_known")):
        for reason, count in records[counts].items():
            print(f"  {count:>9,} {heading}: {reason}")
    for note in scenario.card["warnings"]:
        print("warning:", _one_line(note), file=sys.stderr)
    print(f"{scenario!r}\nWrote {out} and {page}")


def _write_cells(out: Path, paths: dict[str, Any], options: dict[str, Any]) -> None:
    _check_targets(paths, out)
    files = (paths[name] for name in ("incidents", "depots", "hospitals", "boundary"))
    incidents, depots, hospitals, boundary = files
    grid = survey(incidents, depots, hospitals, boundary, *split_options(options)).grid
    lines = [f"{cell},{x:.6f},{y:.6f}\n" for cell, (x, y) in enumerate(grid.lonlat)]
    write_text(out, "cell,longitude,latitude\n" + "".join(lines))
    print(f"Wrote {len(grid)} cells to {out}")


def _check_targets(paths: dict[str, Any], *targets: Path) -> None:
    inputs = {Path(path).resolve() for path in paths.values() if path}
    for target in targets:
        if target.is_dir() or target.resolve() in inputs:
            raise ValueError(f"{target} is a folder or one of the inputs. Choose another output.")


def _one_line(text: str) -> str:
    """Messages quote the user's files, which may hold line breaks or terminal codes."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


if __name__ == "__main__":
    sys.exit(main())
