"""The command `erm validate`, and the files that it writes.

`report.html` has the tables, charts by hour and by distance, and a map of the error.
`validation.csv` has a row for each figure of each group of calls.

Columns:
    `by`, `group`: The grouping (`all`, `hour`, `distance` or `district`), and the group in it.
    `priority`: The city's name for it, or `all`. A call with no known priority is only under `all`.
    `figure`: `mean_response_s` or `p90_response_s`; likewise with `ambulance` or `second` for
        `response`; or `first_responder_first_percent`.
    `recorded`, `simulated`, `calls`: The figure on the same calls, and how many those are.
    `recorded_low`, `recorded_high`: The records' 95% interval, blank for calls of one day. Calls
        of a day are not independent, so it comes from leaving out whole days in turn (the
        jackknife, with Woodruff's method for a percentile). It omits the uncertainty of the fit.
    `error`: `simulated / recorded - 1`; for the percentage, the difference over 100.
    `tolerance`, `within_tolerance`: The error that is allowed, and whether the figure is within
        that or the interval. They are blank under 20 calls, and for a group's percentile.
    `in_verdict`: Whether the row counts in the verdict.
"""

import io
import shlex
import sys
from pathlib import Path
from typing import Any

from erm_agents.folders import VALIDATION, check_folder, write_answer
from erm_agents.report.tables import as_csv
from erm_env.build import validate
from erm_env.build.flags import OneFile, Parser, add_options
from erm_env.build.options import ReadOptions
from erm_env.command import exit_status, one_line

PAGE, SHEET = "report.html", "validation.csv"
DESCRIPTION = """\
Play a file's calls through a city, and set the simulated response times beside
the recorded ones. A city that misses its records is an answer, so the exit
status is then still 0."""
METHOD = """\
how the file is read:
  It is read with the flags that the city was built with, and flags given here
  replace those; '' drops a list, as in --types ''. A flag that names a column
  or value that this file lacks is dropped, with a note. The city's own --start
  and --end hold only for the file that it was built from. Its --addresses and
  --unit-times are looked for beside --incidents. A city of format version 2
  does not know its filters, so a note asks for them again.

how the calls are played:
  Every call keeps the crews busy, at its true weekday and hour and with its own
  priority, and each crew returns to its own station. Three hours of drawn calls
  come before each recorded stretch, so that crews do not start idle. The log is
  played 3 to 10 times, or of a longer log the latest million calls.

what is compared:
  Only responses from 30 s to an hour count, whether recorded or simulated. The
  city misses if the share outside that window is over 2 points higher in the
  simulation. If the log has whole minutes, simulated times are read off the same
  clock. In a mixed fleet the ambulance's arrival and a second unit's are judged
  too, and so is the share of calls that a first responder reaches before the
  ambulance, which may be 5 points off."""


def make_parser() -> Parser:
    parser = Parser("erm validate", DESCRIPTION, METHOD)
    add = parser.add_argument
    one_file: dict[str, Any] = {"action": OneFile, "nargs": "+"}
    add("city", metavar="CITY", help="a shipped city, or a file from erm build")
    add("--incidents", required=True, help="calls with their response times", **one_file)
    add("--out", default="validation", metavar="DIR", help="the folder (default: validation)")
    add("--start", metavar="DATE", help="use calls from this date on, as 2019-01-01")
    add("--end", metavar="DATE", help="use calls before this date")
    add("--unseen", action="store_true", help="compare only days that were not used for fitting")
    add("--roster", help="this period's shifts, in place of the city's", **one_file)
    add(
        "--estimate-roster",
        action="store_true",
        help="take them from its call signs; nothing else is fitted again",
    )
    add("--districts", help="named polygons, to report by (default: the city's)", **one_file)
    add("--district-field", metavar="FIELD", help="the field that holds their names")
    add_options(parser, "reading the calls (default: as the city was built)", ReadOptions)
    return parser


def main(argv: list[str] | None = None) -> int:
    arguments = sys.argv[1:] if argv is None else argv
    options = vars(make_parser().parse_args(arguments))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a name may be outside the terminal's alphabet
    return exit_status(lambda: _run(options, shlex.join(["erm", "validate", *arguments])))


def _run(options: dict[str, Any], command: str) -> None:
    out = Path(options.pop("out")).expanduser()
    check_folder(out, VALIDATION, (PAGE, SHEET))
    found = validate(**options)
    from erm_env.build.reporting.validation import validation_page  # Matplotlib is slow to import

    page = validation_page(found, one_line(command))
    write_answer(out, VALIDATION, {SHEET: as_csv(found.rows), PAGE: page})
    print(one_line(found.verdict), end="\n\n")
    for reason, count in found.calls.items():
        print(f"  {count:>9,} {reason if reason == 'compared' else f'left out: {reason}'}")
    for note in (*found.notes, *found.reading):
        print("note:", one_line(note))
    print(one_line(f"Wrote {out / PAGE}, with {SHEET}."))


if __name__ == "__main__":
    sys.exit(main())
