"""Lets a key of the command line hold what Hydra's grammar refuses, as `mine:Policy` does."""

import re
from typing import Any


def escaped(key: str) -> str:
    return re.sub(r"[^A-Za-z0-9_.-]", lambda letter: f"$x{ord(letter[0]):x}$", key)


def unescaped(value: Any) -> Any:
    """`value`, with the keys of its mappings as they were typed."""
    if not isinstance(value, dict):
        return value

    def typed(key: Any) -> Any:
        if not isinstance(key, str):
            return key
        return re.sub(r"\$x([0-9a-f]{1,5})\$", lambda code: chr(int(code[1], 16)), key)

    return {typed(key): unescaped(inner) for key, inner in value.items()}
