"""Rewrite the tables of the README and the manual from benchmarks/results."""

import argparse
from pathlib import Path

from benchmarks.pages.rewriting import all_pages, find_writers, rewritten
from erm_env.files import write_files


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.pages", description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, metavar="PAGE", help="by default, all")
    pages = parser.parse_args().pages or all_pages()
    try:
        writers = find_writers()
        texts = {page: rewritten(page, writers) for page in pages}
        stale = {page: new for page, new in texts.items() if new != page.read_text("utf-8")}
        write_files(stale)
    except (OSError, ValueError) as error:
        parser.exit(1, f"Error: {error}\n")
    print("\n".join(f"Wrote {page}" for page in stale) or "Every table is up to date.")


if __name__ == "__main__":
    main()
