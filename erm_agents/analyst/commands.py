"""Runs an analyst's command from its parsed flags, and writes the answer's files."""

import sys
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from erm_agents.analyst.changing.changes import Variant, amount_of, kind_changed, ready_for
from erm_agents.analyst.changing.variants import read_variants
from erm_agents.analyst.flags import Changes
from erm_agents.analyst.questions.size.budget import best_roster
from erm_agents.analyst.questions.size.verdict import ROSTER_FILE, size
from erm_agents.analyst.questions.stations.closing import CLOSURES_FILE, close_station
from erm_agents.analyst.questions.stations.opening import SITES_FILE, add_stations
from erm_agents.analyst.questions.table import TABLE_FILE, table
from erm_agents.analyst.questions.what_if import what_if
from erm_agents.analyst.reporting.answer import Answer
from erm_agents.analyst.reporting.costs import Prices
from erm_agents.analyst.reporting.writing import PAGE, ROSTER_FILES, USUAL_FILES, written
from erm_agents.analyst.service.locations import find
from erm_agents.analyst.service.plan import Plan, today
from erm_agents.analyst.simulating.pace import notices
from erm_agents.analyst.simulating.playing import Policy
from erm_agents.analyst.simulating.ranges import Ranges, find_ranges
from erm_agents.analyst.simulating.study import CALLS, CHANGED, POLICY_CALLS, Study
from erm_agents.analyst.wording import printable
from erm_agents.folders import ANSWER, check_folder, write_answer
from erm_agents.loading import find_recipe
from erm_env import load_scenario
from erm_env.build.geography.districts import read_districts
from erm_env.scenario import Scenario

OWN_FILES = {"size": [ROSTER_FILE], "stations": [SITES_FILE, CLOSURES_FILE], "table": [TABLE_FILE]}


def run(flags: Namespace, command: str) -> None:
    """`command` is the line as it was typed, for the page."""
    out = Path(flags.out).expanduser()
    main_sheet = "what_if.csv" if flags.command == "what-if" else "comparison.csv"
    asked = _variants(flags)
    plan = _today(flags, asked)
    if flags.policy is not None:
        find_recipe(flags.policy)
    is_slow = flags.policy is not None or flags.command == "table"
    calls = flags.calls or (POLICY_CALLS if is_slow else CALLS)
    study = Study(
        plan, Policy(flags.policy), calls, flags.seed, floor=vars(flags).get("district_floor")
    )
    inputs = [
        vars(flags).get(name) for name in ("city", "sites", "variants", "districts", "replay")
    ]
    inputs += [path for changes in asked.values() for path in changes.roster]
    given = {Path(path).resolve() for path in inputs if path}
    names = [main_sheet, *USUAL_FILES, *OWN_FILES.get(flags.command, [])]
    for target in (out / name for name in names if (out / name).resolve() in given):
        raise ValueError(f"{target} is one of the inputs. Choose another --out.")
    rosters = [name for name in ROSTER_FILES if (out / name).resolve() not in given]
    check_folder(out, ANSWER, [*names, *rosters])

    asked_of = _with_replay(flags, study) if flags.command == "what-if" else study
    for notice in notices(asked_of, flags.command, len(asked)):
        print(f"note: {notice}", file=sys.stderr)
    answer = _answer(flags, asked_of, asked)
    is_ranged = flags.command != "table" and not flags.no_ranges
    ranges = find_ranges(study, answer.outcomes[: 1 + answer.shown]) if is_ranged else Ranges()
    prices = Prices(flags.cost_unit_hour, flags.cost_overtime_hour, flags.cost_km)
    said, files = written(answer, ranges, prices, study.policy, printable(command), main_sheet)
    files = {name: files[name] for name in files if name in rosters or name not in ROSTER_FILES}
    write_answer(out, ANSWER, files, given)
    for paragraph in said:
        print(printable(paragraph), end="\n\n")
    print(
        printable(f"Wrote {out / PAGE}, with {', '.join(name for name in files if name != PAGE)}.")
    )


def _with_replay(flags: Namespace, study: Study) -> Study:
    if flags.replay is None:
        if flags.start or flags.end:
            raise ValueError("--start and --end limit the calls of --replay, which is not given.")
        return study
    from erm_agents.analyst.simulating.replay import read_replay  # the builder is slow to import

    notes, period = list[str](), {"start": flags.start, "end": flags.end}
    replay = read_replay(Path(flags.replay), study.today, study.calls, study.seed, notes, **period)
    calls = replay.runs * len(replay.calls)
    return replace(study, today=study.today.noting(*notes), calls=calls, replay=replay)


def _city(flags: Namespace, notes: list[str]) -> Scenario:
    scenario = load_scenario(flags.city)
    if flags.districts is not None:
        path, field = Path(flags.districts), flags.district_field
        scenario = replace(
            scenario, districts=read_districts(path, scenario, flags.crs, field, notes)
        )
    elif flags.district_field or flags.crs:
        raise ValueError("--district-field and --crs describe --districts, which is not given.")
    if scenario.districts is not None and scenario.ground is None:
        notes.append(
            f"This scenario knows calls only by their square, {scenario.cell_size_m:,.0f} m wide, "
            "so each counts for the district at its square's centre."
        )
    return scenario


def _today(flags: Namespace, asked: dict[str, Changes]) -> Plan:
    notes, kind = list[str](), vars(flags).get("kind")
    plan = today(_city(flags, notes), kind)
    if plan.is_mixed and flags.command == "what-if" and kind is None:
        plan = today(plan.scenario, kind_changed(plan, asked.values()))
    plan = plan.noting(*notes)
    if flags.target_s is None:
        return plan
    names = [priority.name for priority in plan.operations.priorities]
    if len(flags.target_s) != len(names):
        raise ValueError(f"--target-s needs a time for each priority, in this order: {names}.")
    return plan.with_targets(flags.target_s)


def _variants(flags: Namespace) -> dict[str, Changes]:
    """The flags apply to every variant of a file."""
    shared = Changes.of(flags)
    if vars(flags).get("variants") is None:
        return {CHANGED: shared}
    return {name: own | shared for name, own in read_variants(Path(flags.variants)).items()}


def _answer(flags: Namespace, study: Study, asked: dict[str, Changes]) -> Answer:
    if flags.command == "what-if":
        return what_if(study, asked)
    if (changes := asked[CHANGED]) == Changes():
        return _search(flags, study)
    variant = Variant(ready_for(study.today, [changes]), changes, study.seed)
    changed = replace(variant.plan(), premise=variant.description)
    answer = _search(flags, replace(study, today=changed, as_built=study.today))
    return replace(answer, headline=f"{answer.headline} That is with {changed.premise}.")


def _search(flags: Namespace, study: Study) -> Answer:
    if flags.command == "table":
        return table(study)
    if flags.command == "stations":
        aim = 0 if flags.aim == "target" else None
        if flags.close and flags.sites:
            raise ValueError("--sites lists plots for new stations, so it goes with --add.")
        if flags.close:
            return close_station(study, aim)
        return add_stations(study, flags.add or 1, aim, flags.sites and Path(flags.sites))
    priorities = study.today.operations.priorities
    names, targets_s = [each.name for each in priorities], [each.target_s for each in priorities]
    priority = 0 if flags.priority is None else _priority(study.today, flags.priority, names)
    targets_s[priority] = flags.within_s or targets_s[priority]
    study = replace(study, today=study.today.with_targets(targets_s))
    lengths = sorted(set(flags.shift_hours))
    if flags.unit_hours is None:
        return size(study, priority, flags.share, lengths)
    hours = amount_of(flags.unit_hours)(study.today.unit_hours)
    return best_roster(study, priority, int(round(hours, 3)), lengths)


def _priority(plan: Plan, text: str, names: list[str]) -> int:
    """By its name, or else by its label in the records."""
    labels = plan.scenario.card.get("priority_labels", [])
    if text not in names and text in labels[: len(names)]:
        return labels.index(text)
    return find(text, names, "priority")
