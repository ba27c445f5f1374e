"""The command `erm build`, and the files that it writes.

A rebuild replaces all of them or none, and stops at a file that the builder did not write.

Files:
    `CITY.npz`: The scenario. It holds no row of the records.
    `CITY.html`: The summary page. It quotes one row of the records, so take care in sharing it.
    `CITY.roster.csv`: The roster, if it was estimated, in the columns that `--roster` reads.
    `--write-cells FILE.csv`: A row for each cell, with its `cell` number from 0, and the
        `longitude` and `latitude` of its centre.
"""

import argparse
import sys
from pathlib import Path
from typing import Any

from erm_env.build.builder import FILE_OPTIONS, build, split_options, survey_town
from erm_env.build.cleaning.records import columns_read
from erm_env.build.flags import OneFile, Parser, add_options
from erm_env.build.help import DESCRIPTION, FILES, FORMATS
from erm_env.build.opening.files import split_part
from erm_env.build.options import ModelOptions, ReadOptions, flag
from erm_env.build.reporting.roster import roster_csv
from erm_env.command import exit_status, one_line
from erm_env.files import check_replaceable, write_files, write_text
from erm_env.scenario import Scenario, load_scenario
from erm_env.scenario.storage import scenario_bytes

MANY_MEGABYTES, SMALL_CELL_M = 150, 800
PLAIN, PACKED = (".csv", ".tsv", ".txt", ".json", ".geojson"), 6  # others hold about so much more

# What is near the start of each file that the builder writes, and so may replace.
SCENARIO_MARK, PAGE_MARK = b"header.npy", b": scenario summary</title>"
CELLS_HEADER = "cell,longitude,latitude\n"


def make_parser() -> argparse.ArgumentParser:
    parser = Parser("python -m erm_env.build", DESCRIPTION, FORMATS)
    group = parser.add_argument_group("files")
    demand = group.add_mutually_exclusive_group(required=True)
    for name, explanation in FILES.items():
        (demand if name in ("incidents", "demand_points") else group).add_argument(
            flag(name), action=OneFile, nargs="+", help=explanation
        )
    output = group.add_mutually_exclusive_group(required=True)
    output.add_argument("--out", metavar="CITY.npz", help="the scenario; CITY.html goes beside it")
    output.add_argument(
        "--write-cells", metavar="FILE.csv", help="only list the cells' centres, for a router"
    )
    add_options(parser, "the model", ModelOptions)
    add_options(parser, "reading the calls", ReadOptions)
    return parser


def main(argv: list[str] | None = None) -> int:
    options = vars(make_parser().parse_args(argv))
    paths = {name: options.pop(name, None) for name in FILES}
    name, work = ("write_cells", _write_cells) if "write_cells" in options else ("out", _build)
    return exit_status(lambda: work(Path(options.pop(name)), paths, options))


def _build(out: Path, paths: dict[str, Any], options: dict[str, Any]) -> None:
    page = out.with_suffix(".html") if out.name else out
    if page == out:
        raise ValueError(f"--out is {out}, the name that the summary takes. End it in .npz.")
    _check_targets(paths, options, {out: SCENARIO_MARK, page: PAGE_MARK})
    if reason := slow_because(paths, options):
        print(f"This may take a minute or more, since {reason}.", file=sys.stderr)
    scenario, example = build(paths, {"name": out.stem} | options)
    from erm_env.build.reporting.summary import summary_page  # Matplotlib is slow to import

    files: dict[Path, str | bytes] = {
        out: scenario_bytes(scenario),
        page: summary_page(scenario, example),
    }
    withdrawn, roster = [page, out], out.with_suffix(".roster.csv")
    if roster.is_file() and not options.get("roster") and _is_estimate_of(out, roster):
        withdrawn.append(roster)
    if (estimate := _estimated_roster(scenario)) and (roster in withdrawn or not roster.exists()):
        files[roster] = estimate
    elif estimate:
        print(f"warning: {roster} is yours, so the new estimate is not written.", file=sys.stderr)
    write_files(files, withdrawn)
    if records := scenario.card.get("records"):
        calls = f"{records['calls']:,} calls in {records['days']:g} days"
        print(f"Read {records['rows']:,} rows, which hold {calls}.")
    else:
        records = scenario.card["points"]
        print(f"Read {records['rows']:,} rows, which hold {records['used']:,} demand points.")
    for heading, counts in (("set aside", "set_aside"), ("kept", "partly_known")):
        for reason, count in records.get(counts, {}).items():
            print(f"  {count:>9,} {heading}: {reason}")
    print(one_line(columns_read(scenario.card["columns"])))
    for remark in records.get("remarks", ()):
        print("note:", one_line(remark))
    if check := scenario.card.get("validation"):
        print(one_line(check["verdict"]))
    for note in scenario.card["warnings"]:
        print("warning:", one_line(note), file=sys.stderr)
    print(f"Wrote {out}. Open {page} to see what was measured and what was assumed.")
    if roster in files:
        print(f"The estimated roster is in {roster}. Correct it, and give it as --roster.")


def slow_because(paths: dict[str, Any], options: dict[str, Any]) -> str:
    """By what is known before any file is read."""
    files = [path for path in map(Path, filter(None, paths.values())) if path.is_file()]
    megabytes = sum(x.stat().st_size * (1 if x.suffix in PLAIN else PACKED) for x in files) / 1e6
    if megabytes > MANY_MEGABYTES:
        return "the files are large"
    is_fine = options.get("rules") == "service" and 0 < options.get("cell_size", 0) <= SMALL_CELL_M
    return "the fit of a large city with cells this small is slow" if is_fine else ""


def _estimated_roster(scenario: Scenario) -> str:
    said = (str(text) for text in scenario.card.get("assumed", []))
    is_estimate = any(text.startswith("The roster, an estimate") for text in said)
    return roster_csv(scenario.operations.roster) if is_estimate and scenario.operations else ""


def _is_estimate_of(city: Path, roster: Path) -> bool:
    """Whether the file is still as the build of that city wrote it."""
    try:
        return roster.read_bytes() == _estimated_roster(load_scenario(city)).encode()
    except (OSError, ValueError):
        return False


def _write_cells(out: Path, paths: dict[str, Any], options: dict[str, Any]) -> None:
    _check_targets(paths, options, {out: CELLS_HEADER.encode()})
    names = ("incidents", "demand_points", "depots", "hospitals", "boundary")
    incidents, points, depots, hospitals, boundary = (paths[name] for name in names)
    notes: list[str] = []
    reading, model = split_options(options)
    city, _ = survey_town(incidents, points, depots, hospitals, boundary, reading, model, notes)
    grid = city.grid
    for note in notes + (city.log.notes if city.log else []):
        print("warning:", one_line(note), file=sys.stderr)
    lines = [f"{cell},{x:.6f},{y:.6f}\n" for cell, (x, y) in enumerate(grid.lonlat)]
    write_text(out, CELLS_HEADER + "".join(lines))
    print(f"Wrote {len(grid)} cells to {out}")


def _check_targets(
    paths: dict[str, Any], options: dict[str, Any], marks: dict[Path, bytes]
) -> None:
    given = [*paths.values(), *map(options.get, FILE_OPTIONS)]
    inputs = {split_part(Path(path))[0].resolve() for path in given if path}
    for target, mark in marks.items():
        if target.is_dir() or target.resolve() in inputs:
            raise ValueError(f"{target} is a folder or one of the inputs. Choose another output.")
        check_replaceable(target, mark)


if __name__ == "__main__":
    sys.exit(main())
