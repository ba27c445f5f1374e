"""One hospital closed, or slower than the rest."""

from dataclasses import replace

from erm_agents.analyst.service.locations import hospital_names
from erm_agents.analyst.service.plan import Plan, with_service_rules
from erm_agents.analyst.service.times import handovers_s
from erm_agents.analyst.wording import listed
from erm_env.scenario import Operations
from erm_env.simulator.rules import rule_table


def check_transport(plan: Plan) -> None:
    if not len(plan.scenario.hospital_cells):
        raise ValueError("This scenario has no hospitals. Build it with --hospitals.")
    if not rule_table(plan.scenario, plan.settings)["transport_share"].any():
        raise ValueError(
            "This scenario takes nobody to hospital, as when its records do not say who went. Its "
            "time on scene is the whole job, which --scene-s changes. Or build it with "
            "--rules service --transport-share 0.75."
        )


def with_handovers(plan: Plan, changed: dict[int, float] | None = None) -> Plan:
    """With a mean for each hospital, which is today's unless it is among those `changed`."""
    plan = with_service_rules(plan)
    means_s = dict(enumerate(handovers_s(plan.scenario, plan.settings))) | (changed or {})
    operations = replace(plan.operations, hospital_handover_s=tuple(means_s.values()))
    return replace(plan, settings=replace(plan.settings, operations=operations))


def closed(plan: Plan, hospital: int) -> Plan:
    scenario, names, before = plan.scenario, hospital_names(plan.scenario), plan.operations
    cells = scenario.hospital_cells.tolist()
    name, cell = names.pop(hospital), cells.pop(hospital)
    after, orphans = _without(before, hospital)
    scenario = replace(
        scenario,
        hospital_cells=scenario.hospital_cells[[n != hospital for n in range(len(cells) + 1)]],
        operations=scenario.operations and _without(scenario.operations, hospital)[0],
        card=scenario.card | {"map": scenario.card.get("map", {}) | {"hospitals": names}},
    )
    where = {"nearest": "the next nearest", "shares": "the others, by their shares"}
    note = f"Patients of {name} go to {where.get(after.hospital_choice, 'the next soonest')}"
    if after.hospital_bays:
        note += ", and wait there if its bays are full."
    else:
        note += ". The scenario states no bays, so no handover is slower for it."
    if cell in cells:
        note += " Another hospital shares its square, so no trip need get longer."
    if orphans:
        note += f" It alone took {listed(orphans)} calls, which any hospital now takes."
    settings = replace(plan.settings, operations=plan.settings.operations and after)
    return replace(plan, scenario=scenario, settings=settings).noting(note)


def _without(operations: Operations, hospital: int) -> tuple[Operations, list[str]]:
    """And the classes that no other hospital took."""

    def cut(values: tuple) -> tuple:
        return values[:hospital] + values[hospital + 1 :]

    accepts, bays = cut(operations.hospital_accepts), operations.hospital_bays
    taken = {name for names in accepts for name in names}
    orphans = [each.name for each in operations.priorities if accepts and each.name not in taken]
    shares = tuple(map(cut, operations.hospital_shares))
    is_lost = operations.hospital_choice == "shares" and not any(map(any, shares))
    return replace(
        operations,
        hospital_choice="nearest" if is_lost else operations.hospital_choice,
        hospital_bays=cut(bays) if isinstance(bays, tuple) else bays,
        hospital_handover_s=cut(operations.hospital_handover_s),
        hospital_accepts=tuple((*names, *orphans) for names in accepts),
        hospital_shares=shares,
    ), orphans
