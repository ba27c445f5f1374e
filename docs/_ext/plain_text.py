"""Turns the project's plain docstrings into markup.

A docstring has paragraphs, `code`, lists, and sections: a "Title:" over an indented block, in which
each "name: meaning" is an entry. Any other indented block is shown as it is. Nothing else is
markup, so an asterisk or a bar can never break the site. The output is what Markdown and
reStructuredText have in common, but for verbatim blocks.
"""

import re
from textwrap import dedent, indent

BULLET = re.compile(r"(-|\d+\.) (.*)", re.DOTALL)
NAME = r"(?:`[^`]+`|[^\s,:]+)"
ENTRY = re.compile(rf"({NAME}(?:(?:,| and| or) {NAME})*(?: \([^)]*\))?): (.*)", re.DOTALL)
COLUMNS_OR_COMMAND = re.compile(r" |.*\S  +\S|(python|erm) (-|[\w-]+ .*(--|=))")


def as_markup(text: str, rest: bool = False, in_section: bool = False) -> str:
    """Markdown, or with `rest` reStructuredText."""
    blocks: list[str] = []
    for paragraph in re.split(r"\n\s*\n(?=\S)", text.strip("\n")):
        if COLUMNS_OR_COMMAND.match(paragraph):
            blocks.append(_verbatim(paragraph, rest))
            continue
        prose: list[str] = []
        for item in re.split(r"\n(?=\S)", paragraph):  # a line, and the indented ones below it
            line, _, below = item.partition("\n")
            whole, after = " ".join([line, *below.split()]), ""
            if bullet := BULLET.match(whole):
                after = f"{bullet[1]} {inline(bullet[2])}"
            elif below and line.endswith(":") and not prose and not below.startswith("\n"):
                title = line[:-1].replace("`", "")
                after = f"**{inline(title)}**\n\n{as_markup(dedent(below), rest, True)}"
            elif in_section and (entry := ENTRY.match(whole)) and (not prose or below):
                names = re.sub(NAME, _as_code, entry[1])
                after = f"- {inline(names)}: {inline(entry[2])}"
            elif below and (line.endswith(":") or below.startswith("\n")):
                prose.append(line)
                is_entries = ENTRY.match(below.strip()) and not below.startswith("\n")
                after = as_markup(dedent(below), rest, True) if is_entries else ""
                after = after or _verbatim(below, rest)
            else:
                prose.append(whole)
            if after:
                blocks += [inline(" ".join(prose)), after]
                prose = []
        blocks.append(inline(" ".join(prose)))
    return "\n\n".join(filter(None, blocks))


def inline(text: str) -> str:
    parts = re.split(r"`+([^`]+)`+", text)
    parts[::2] = [re.sub(r"([\\*_|<\[\]#`&~])", r"\\\1", part) for part in parts[::2]]
    parts[1::2] = [f"``{part.strip()}``" for part in parts[1::2]]
    return "".join(parts)


def _as_code(name: re.Match[str]) -> str:
    is_kept = name[0] in ("and", "or") or re.search(r"[`()]", name[0])
    return name[0] if is_kept else f"`{name[0]}`"


def _verbatim(text: str, rest: bool) -> str:
    text = dedent(text).strip("\n")
    return f".. code-block:: text\n\n{indent(text, '   ')}" if rest else f"```text\n{text}\n```"
