"""The command line: erm validate."""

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


def make_parser() -> Parser:
    parser = Parser("erm validate", "Hold a city against records: the same calls, simulated.")
    add = parser.add_argument
    one_file: dict[str, Any] = {"action": OneFile, "nargs": "+"}
    add("city", metavar="CITY", help="a shipped city, or a file from erm build")
    add("--incidents", required=True, help="calls with their response times", **one_file)
    add("--out", default="validation", metavar="DIR", help="for the page and the CSV file")
    add("--start", metavar="DATE", help="use calls from this date on, as 2019-01-01")
    add("--end", metavar="DATE", help="use calls before this date")
    add("--unseen", action="store_true", help="compare only days that were not used for fitting")
    add("--roster", help="this period's shifts, in place of the city's", **one_file)
    add("--estimate-roster", action="store_true", help="take them from this period's call signs")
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
