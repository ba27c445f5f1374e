"""Reads a suite's YAML so that a value means what it does on the command line."""

import re
from pathlib import Path
from typing import Any

import yaml


class _Loader(yaml.SafeLoader):
    def compose_mapping_node(self, anchor: Any) -> Any:
        node = super().compose_mapping_node(anchor)
        keys = [key.value for key, _ in node.value if key.value != "<<"]
        for index, key in enumerate(keys):
            if key in keys[:index]:  # PyYAML would keep the last, and say nothing
                raise ValueError(f"the key {key!r} is given twice, from line {_line(node)}.")
        return node


# PyYAML takes 1e-2 and 1.5e3 for text.
_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float",
    re.compile(r"^[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$|^[-+]\.\d+$"),
    list("-+.0123456789"),
)


def read_yaml(path: Path) -> Any:
    return yaml.load(path.read_text(encoding="utf-8"), _Loader)


def _line(node: yaml.Node) -> int:
    return node.start_mark.line + 1
