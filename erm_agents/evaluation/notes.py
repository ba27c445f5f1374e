"""Remarks for the user that do not stop an evaluation."""

import sys


def note(text: str) -> None:
    print("Note:", "".join(c if c.isprintable() else " " for c in text), file=sys.stderr)
