"""Smooths the corners of Hydra's command line."""

from collections.abc import Collection

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException

from erm_agents.evaluation.keys import escaped
from erm_agents.loading import CONF

_SWEEP_FLAGS = ("-m", "--multirun")


def prepare(
    arguments: list[str], known: Collection[str], paths: Collection[str], groups: Collection[str]
) -> list[str]:
    """Name a mistyped option, quote `paths` that Hydra would misread, and open `groups`.

    Hydra wants "++" before a key that its YAML file does not list, as those of `groups` are.
    """
    is_sweep = any(text in _SWEEP_FLAGS or text.startswith("launcher=") for text in arguments)
    prepared = []
    for text in arguments:
        key, is_option, value = text.partition("=")
        first = key.replace("/", ".").split(".")[0]
        if is_option and text[0] not in "-+~":
            _check_known("option", first, [*known, "launcher", "hydra"])
        if is_option and key.lstrip("+").startswith("settings."):
            name = key.lstrip("+")
            text = f"{key.removesuffix(name)}{escaped(name)}={value}"
        if key == "launcher":
            _check_known(key, value, [path.stem for path in (CONF / key).glob("*.yaml")])
        if key in paths and not _is_plain(text, may_sweep=is_sweep and key != "out"):
            text = f"{key}={QuotedString(value, Quote.single).with_quotes()}"
        elif is_option and text[0] != "-" and not _parses(text):
            raise ValueError(
                f"Cannot read {text}. Quote the whole option for the shell, and unusual names "
                """inside it too: "policies=['my run',static]"."""
            )
        prepared.append(f"++{text}" if first in groups and first != key else text)
    # argparse wants the options in one block, so -m goes first wherever it was typed.
    return sorted(prepared, key=lambda text: text not in _SWEEP_FLAGS)


def _parses(text: str) -> bool:
    try:
        OverridesParser.create().parse_override(text)
    except HydraException:
        return False
    return True


def _is_plain(text: str, may_sweep: bool) -> bool:
    if not _parses(text):
        return False
    override = OverridesParser.create().parse_override(text)
    return may_sweep if override.is_sweep_override() else isinstance(override.value(), str | None)


def _check_known(what: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        raise ValueError(f"Unknown {what} {name!r}. Choose from: {', '.join(sorted(known))}.")
