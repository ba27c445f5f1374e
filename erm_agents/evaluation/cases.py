"""What to compare: cases, from the command's options or from a suite.

A suite's file is a YAML list of cases. A value means what it does on the command line, so `1e-2` is
a number, and a key that is unknown or given twice is an error. Cases that need the same episode
share it.

Keys of a case:
    policies: A list, and the only key that is required.
    name: Its name in the tables. By default that is the scenario and its options.
    scenario, chains, first_chain, responders, regions, env, replay, reader, time_limit_ms: As the
        command's options, which replace them if given.
    scored_as: The benchmark whose stored references score it.

Keys of a policy that is more than a name:
    policy: A name, a run's folder, `module:Class` or `A+B`.
    label: Its name in the tables. By default that is the policy and its options.
    settings, env: Its own settings, and those of the environment that are laid over the case's.
    group: A name that the training seeds of one method share.

In a name or a label, a roster or a list of priorities is shortened to its length and a hash.
"""

import glob
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, TypeVar

import yaml

from erm_agents.evaluation.identity import digest
from erm_agents.evaluation.keys import unescaped
from erm_agents.evaluation.notes import note
from erm_agents.evaluation.suite_files import read_yaml
from erm_agents.loading import CONF
from erm_env.checks import check_number, check_whole
from erm_env.scenario import load_scenario
from erm_env.settings import NONE_IS_A_VALUE

MAX_CHAINS = 10_000
MAX_TIME_LIMIT_MS = 86_400_000
DEFAULT_SCENARIO = "nashville"
DEFAULT_POLICIES = ("static", "greedy", "best_static", "lookahead")
SERVICE_POLICIES = ("static", "best_static", "dmexclp", "compliance", "lookahead")
# The command's options that replace a case's own.
_OVERRIDES = (
    "scenario",
    "chains",
    "first_chain",
    "responders",
    "regions",
    "replay",
    "time_limit_ms",
)
T = TypeVar("T")


@dataclass(frozen=True)
class Entry:
    """One competitor in a case."""

    policy: str  # a name, a run's folder, "module:Class" or "A+B"
    label: str = ""  # its name in the tables; by default the policy and its options
    settings: dict[str, Any] = field(default_factory=dict)  # of the policy
    env: dict[str, Any] = field(default_factory=dict)  # laid over the case's
    group: str = ""  # shared by the training seeds of one agent

    def __post_init__(self) -> None:
        _check_types(self, policy=str, label=str, settings=dict, env=dict, group=str)
        if not self.label:
            object.__setattr__(self, "label", describe(self.policy, self.settings | self.env))


@dataclass(frozen=True)
class Case:
    """A city under one set of options, and the policies that meet the same chains in it."""

    name: str = ""  # by default the scenario and its options
    scenario: str = DEFAULT_SCENARIO
    policies: tuple[Entry, ...] = ()
    chains: int | None = None
    first_chain: int | None = None
    responders: int | None = None
    regions: int | None = None
    env: dict[str, Any] = field(default_factory=dict)
    replay: str | None = None  # a file of recorded calls, in place of sampled chains
    reader: dict[str, Any] = field(default_factory=dict)  # how to read that file
    time_limit_ms: float | None = None  # for each decision
    scored_as: str = ""  # the benchmark whose stored references score it

    def __post_init__(self) -> None:
        _check_types(self, name=str, scenario=str, env=dict, replay=str | None, reader=dict)
        _check_types(self, scored_as=str)
        if self.time_limit_ms is not None:
            check_number("time_limit_ms", self.time_limit_ms, 0, MAX_TIME_LIMIT_MS)
        if self.chains is not None:
            check_whole("chains", self.chains, 1, MAX_CHAINS)
        if self.first_chain is not None:
            check_whole("first_chain", self.first_chain)
        if self.reader and self.replay is None:
            raise ValueError(f"{', '.join(self.reader)} applies to a file. Give replay=FILE too.")
        for label, count in Counter(entry.label for entry in self.policies).items():
            if count > 1:
                raise ValueError(f"policies lists {label!r} {count} times. Give each a label.")

    @property
    def options(self) -> dict[str, Any]:
        """The environment's settings that this case gives."""
        given = {"responders": self.responders, "regions": self.regions}
        return _without_none(self.env) | _without_none(given)

    @property
    def terms(self) -> dict[str, Any]:
        """Those and the time limit: what its name must tell."""
        return self.options | _without_none({"time_limit_ms": self.time_limit_ms})


def describe(name: str, options: Mapping[str, Any]) -> str:
    return " ".join([name, *(f"{key}={_brief(value)}" for key, value in options.items())])


def _brief(value: Any) -> Any:
    """A roster or a list of priorities is too long for a name, so a hash stands for it."""
    is_table = isinstance(value, list) and any(isinstance(row, dict) for row in value)
    return f"{len(value)}#{digest(value)[:6]}" if is_table else value


def suite_names() -> list[str]:
    return sorted(path.stem for path in (CONF / "suite").glob("*.yaml"))


def read_suite(suite: str) -> list[Case]:
    """The cases of a suite in conf/suite, or of a YAML file of the same form."""
    path = CONF / "suite" / f"{suite}.yaml" if suite in suite_names() else Path(str(suite))
    if not path.is_file():
        raise ValueError(
            f"suite={suite!r} is neither a file nor one of: {', '.join(suite_names())}."
        )
    try:
        listed = read_yaml(path)
        if not isinstance(listed, list) or not listed:
            raise ValueError("it must be a YAML list of cases.")
        cases = [_make(Case, each, "case") for each in listed]
    except (yaml.YAMLError, ValueError) as error:
        raise ValueError(f"Suite {suite}: {error}") from error
    return [replace(case, name=case.name or _default_name(case)) for case in cases]


def make_cases(options: Mapping[str, Any]) -> list[Case]:
    """The cases that the options of conf/evaluate.yaml ask for."""
    for name in ("env", "settings", "reader"):
        if not isinstance(options[name], dict):
            raise ValueError(f"{name}={options[name]!r}, but it takes keys, as {name}.KEY=VALUE.")
    asked = None if options["policies"] is None else _entries(options["policies"])
    if options["suite"] is None:
        if options["cases"] is not None:
            raise ValueError("cases= picks from a suite. Give suite=NAME too.")
        cases = [Case(policies=_default_policies(options) if asked is None else asked)]
    else:
        if options["scenario"] is not None:
            raise ValueError("A suite names its own scenarios. Drop scenario=, or use cases=[...].")
        cases = _narrowed(read_suite(options["suite"]), options["cases"], asked)
    known = {name for case in cases for e in case.policies for name in (e.policy, e.label)}
    options = {**options, "settings": _by_policy(unescaped(options["settings"]), known)}
    cases = [_overridden(case, options) for case in cases]
    for name, count in Counter(case.name for case in cases).items():
        if count > 1:
            raise ValueError(f"{count} cases are called {name!r}. Give each its own name.")
    if not any(case.policies for case in cases):
        raise ValueError("There is no policy to run. Give policies=[static,lookahead], say.")
    return [case for case in cases if case.policies]


def as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _by_policy(settings: Mapping[str, Any], known: set[str], prefix: str = "") -> dict[str, Any]:
    """Hydra splits `settings.my.module:Class.KEY` at every dot; this joins the name again."""
    found = {}
    for part, inner in settings.items():
        name = f"{prefix}{part}"
        if isinstance(inner, dict) and name in known:
            found[name] = inner
        elif isinstance(inner, dict) and any(each.startswith(f"{name}.") for each in known):
            found |= _by_policy(inner, known, f"{name}.")
        else:
            raise ValueError(
                f"settings.{name} must be settings.POLICY.KEY=VALUE, for one of these policies: "
                f"{', '.join(sorted(known))}."
            )
    return found


def _default_policies(options: Mapping[str, Any]) -> tuple[Entry, ...]:
    scenario = Case(**_without_none({"scenario": options["scenario"]})).scenario
    rules = options["env"].get("rules") or load_scenario(scenario).rules
    return _entries(list(SERVICE_POLICIES if rules == "service" else DEFAULT_POLICIES))


def _narrowed(cases: list[Case], patterns: Any, asked: tuple[Entry, ...] | None) -> list[Case]:
    """Policies that the suite lists stay in their own cases; others join every case."""
    listed = {name for case in cases for e in case.policies for name in (e.policy, e.label)}
    if patterns is not None:
        patterns = [str(pattern) for pattern in as_list(patterns)]
        for pattern in patterns:
            if not any(fnmatchcase(case.name, pattern) for case in cases):
                names = ", ".join(case.name for case in cases)
                raise ValueError(f"No case matches {pattern!r}. The cases are: {names}.")
        cases = [case for case in cases if any(fnmatchcase(case.name, p) for p in patterns)]
    if asked is None:
        return cases
    # Only a bare name picks. An entry with more to say joins, in place of any with its label.
    picked = {e.label for e in asked if e.label in listed and e == Entry(e.label)}
    joining = [entry for entry in asked if entry.label not in picked]
    replaced = {entry.label for entry in joining}

    def is_kept(entry: Entry) -> bool:
        return bool({entry.policy, entry.label} & picked) and entry.label not in replaced

    return [replace(c, policies=(*filter(is_kept, c.policies), *joining)) for c in cases]


def _overridden(case: Case, options: Mapping[str, Any]) -> Case:
    entries = []
    for entry in case.policies:
        extra = options["settings"].get(entry.policy, {}) | options["settings"].get(entry.label, {})
        label = describe(entry.label, extra)
        entries.append(replace(entry, label=label, settings=entry.settings | extra))
    given = _without_none({name: options.get(name) for name in _OVERRIDES})
    reader = case.reader | options["reader"] | _without_none({"timezone": options["timezone"]})
    # A fleet or regions given on the command line win, in whichever way the case gave its own.
    given = {name: None for name in ("responders", "regions") if name in options["env"]} | given
    new = replace(
        case, policies=tuple(entries), env=case.env | options["env"], reader=reader, **given
    )
    if not case.name:
        return replace(new, name=_default_name(new))
    # A suite's case keeps its name only as long as it keeps its meaning.
    own = list(case.terms.items())
    changed = {key: value for key, value in new.terms.items() if (key, value) not in own}
    return replace(new, name=describe(case.name, changed))


def _default_name(case: Case) -> str:
    replay = {} if case.replay is None else {"replay": Path(case.replay).name}
    return describe(case.scenario, case.terms | replay)


def _entries(listed: Any) -> tuple[Entry, ...]:
    entries = []
    for each in as_list(listed):
        given = {"policy": each} if isinstance(each, str) else each
        entry = _make(Entry, given, "policy")
        if "*" not in entry.policy or Path(entry.policy).exists():
            entries.append(entry)
            continue
        folders = [path for path in sorted(glob.glob(entry.policy)) if Path(path).is_dir()]
        if not folders:
            raise ValueError(f"No folder matches the policy {entry.policy!r}.")
        if entry.label != describe(entry.policy, entry.settings | entry.env):
            note(f"The label {entry.label!r} is not used: each folder is its own. Use group.")
        entries += [replace(entry, policy=folder, label="") for folder in folders]
    return tuple(entries)


def _make(kind: type[T], given: Any, what: str) -> T:
    names = [each.name for each in fields(kind)]  # type: ignore[arg-type]
    needed = "policy" if kind is Entry else "policies"
    if not isinstance(given, dict) or needed not in given:
        raise ValueError(f"{given!r} is not a {what}: that needs the key {needed!r}.")
    for name in given:
        if name not in names:
            raise ValueError(f"A {what} has the key {name!r}. Its keys are: {', '.join(names)}.")
    if kind is Case:
        given = given | {"policies": _entries(given["policies"])}
    return kind(**given)


def _check_types(record: Any, **types: Any) -> None:
    for name, kind in types.items():
        if not isinstance(value := getattr(record, name), kind):
            wanted = "a mapping of keys to values" if kind is dict else "text (quote it)"
            raise ValueError(f"{name}={value!r}, but it must be {wanted}.")


def _without_none(options: Mapping[str, Any]) -> dict[str, Any]:
    """None asks for the default, except where it turns something off."""
    return {
        name: value
        for name, value in options.items()
        if value is not None or name in NONE_IS_A_VALUE
    }
