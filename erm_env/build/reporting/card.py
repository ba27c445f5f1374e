"""The card's statements of what a scenario measured and what it assumed."""

from typing import Any

from erm_env.scenario import Job, Operations, Scenario
from erm_env.scenario.roster import kind_of, on_duty


def measured_and_assumed(
    scenario: Scenario, known: set[str], has_roads: bool, slope: dict[str, Any] | None
) -> dict[str, list[str]]:
    """`known` holds the parts that came from the files: the keys below, and fields of Service."""
    service = scenario.service
    routes = "follow the given roads" if has_roads else "run straight across the grid"
    routes += ", in the part of the city that they cover" * ("some roads" in known)
    if scenario.streets is not None:
        routes = "follow the streets, at speeds assumed from their classes and limits"
    daily = 24 * scenario.mean_rates.sum()
    scene_cv = service.scene_cv if service.scene_distribution == "lognormal" else 0
    statements = {
        "pattern": "Where and when calls happen",
        "rate": f"{daily:{'.0f' if daily >= 10 else '.2g'}} calls a day",
        "roster": f"A fleet of {scenario.responders}, on duty at all hours",
        "routes": "Driving times from a router" if "routes" in known else f"Routes {routes}",
        "speed": "Driving speed through the week",
        "drive_cv": f"Drives scatter by {service.drive_cv:.0%}",
        "turnout_s": _span("Call handling and turnout", service.turnout_s, service.turnout_cv),
        "scene_s": _span("Time on scene", service.scene_s, scene_cv),
    }
    if slope is not None:
        statements["speed"] = (
            "Each further straight kilometre takes {s_per_km:.0f} s at siren speed ({low} to "
            "{high}), {basis}".format(**slope)
        )
        statements["drive_fixed_s"] = _span(
            "The fixed part of a drive", service.drive_fixed_s, service.drive_fixed_cv
        )
    if "points" in known:
        statements["pattern"] = "Calls come from the demand points, at one rate all week"
    if (streets := scenario.streets) is not None:
        if "arcs" in known:
            statements["routes"] = "Routes follow the given arcs, and take their times"
        statements["off_road"] = (
            f"Between a door and the nearest street, trips run at {streets.off_road_kmh:g} km/h"
        )
    if not service.drive_cv:
        statements["drive_cv"] = "Drives take exactly the table's time"
    if len(scenario.hospital_cells) and service.transport_share:
        statements |= {
            "transport_share": f"Share transported: {service.transport_share:.0%}",
            "destination": "Patients go to the nearest hospital",
            "handover_s": _span("Handover", service.handover_s, service.handover_cv),
        }
        if "hospital_extra_s" in known or service.hospital_extra_s:
            statements["hospital_extra_s"] = _span(
                "Loading, and driving beyond the nearest hospital", service.hospital_extra_s, 0
            )
        elif "handover_s" in known:
            statements["handover_s"] += ", with any time of loading or of driving further"
    else:
        statements["destination"] = "Responders become free at the scene"
    if (operations := scenario.operations) is not None:
        if "handover_s" in known and "scene_s" not in known:
            statements["handover_s"] += ", so that jobs last as long as recorded"
        statements |= _crews(scenario, operations, known) | _rules(scenario, operations)
        if slope is not None:
            statements |= _jobs(operations)
            statements |= _hospitals(operations) if "transport_share" in statements else {}
        for part in statements:
            statements[part] += _by_class(operations, part)
    known = known if "points" in known else known | {"pattern"}
    return {
        "measured": [text for part, text in statements.items() if part in known],
        "assumed": [text for part, text in statements.items() if part not in known],
    }


def _crews(scenario: Scenario, operations: Operations, known: set[str]) -> dict[str, str]:
    statements = {"breaks": "Crews take no breaks"}
    if breaks := operations.breaks:
        statements["breaks"] = (
            f"A break of {breaks.minutes:g} minutes, begun from hour {breaks.from_hour:g} to hour "
            f"{breaks.to_hour:g} of a shift"
        )
    if share := operations.away_share:
        statements["away_share"] = f"A unit is away on other duties for {share:.0%} of the time"
    fixed = [shift for shift in operations.roster if not kind_of(operations, (shift,)).moves]
    if fixed:
        names = " or ".join(dict.fromkeys(str(shift.kind) for shift in fixed))
        statements["moves"] = (
            f"{scenario.responders - scenario.movers} units of the kind {names} keep to their "
            "stations"
        )
    if roster := [shift for shift in operations.roster if shift not in fixed]:
        hourly = on_duty(roster)
        crews = " to ".join(dict.fromkeys(f"{count:.0f}" for count in (hourly.min(), hourly.max())))
        basis = ", an estimate from the units' jobs" * ("estimated roster" in known)
        statements["roster"] = f"The roster{basis}: {crews} on duty, in {scenario.movers} vehicles"
        if len(operations.priorities) > 1:
            statements["shift_guard_s"] = (
                f"In the last {operations.shift_guard_s / 60:g} minutes of a shift, a crew takes "
                "only the most urgent calls"
                if operations.shift_guard_s
                else "Crews take calls of any priority until their shifts end"
            )
        if any(shift.station is None for shift in roster):
            statements["stations"] = "Crews with no stated station are spread over the depots"
    return statements


def _rules(scenario: Scenario, operations: Operations) -> dict[str, str]:
    service, classes, budget_km = scenario.service, operations.priorities, operations.move_budget_km
    factor = operations.ordinary_factor
    sirens = ", ".join(each.name for each in classes if each.siren) or "none"
    statements = {
        "turnout_s": _span("Turnout from a depot", service.turnout_s, service.turnout_cv),
        "call_handling_s": _span(
            "Call handling", operations.call_handling_s, operations.call_handling_cv
        ),
        "shares": "Priorities, the most urgent first: "
        + ", ".join(f"{each.name} ({each.share:.0%})" for each in classes),
        "weights": "Weights and targets: "
        + "; ".join(
            f"{each.name} has {each.weight:g} and {each.target_s:,.0f} s" for each in classes
        ),
        "siren": f"Priorities driven with a siren: {sirens}",
        "ordinary_factor": f"With no siren, driving takes {factor:g} times as long",
        "budget": "Moves are not limited"
        if budget_km is None
        else f"Moves are limited to {budget_km:g} km a unit a day",
    }
    if len(classes) > 1 and operations.diversion:
        gain_s = operations.diversion_gain_s
        statements["diversion_gain_s"] = (
            "A unit on its way is diverted to a more urgent call if it would arrive "
            + (f"{gain_s:,.0f} s before any other" if gain_s else "first")
        )
    return statements


def _jobs(operations: Operations) -> dict[str, str]:
    def said(job: Job) -> str:
        times = {"turnout": job.turnout_s, "fixed part": job.drive_fixed_s, "scene": job.scene_s}
        parts = [f"{job.share:.0%} of calls"] * (job.share < 1)
        parts += [f"{name} {own_s:,.0f} s" for name, own_s in times.items() if own_s is not None]
        return " or ".join(job.kinds) + f" ({', '.join(parts)})" * bool(parts)

    classes, statements = operations.priorities, {}
    if asked := [f"{c.name}: {' and '.join(map(said, c.jobs))}" for c in classes if c.jobs]:
        statements["jobs"] = f"The units that a call asks for, by priority. {'; '.join(asked)}"
    if len(classes) > 1:
        statements["share_by_cell"] = "The mix of priorities " + (
            "varies by place" if classes[0].share_by_cell else "is the same in all places"
        )
    return statements


def _hospitals(operations: Operations) -> dict[str, str]:
    rule = {
        "nearest": "the nearest hospital",
        "shares": "each hospital in their area's shares",
        "soonest": "the hospital that can take them soonest",
    }[operations.hospital_choice]
    statements = {
        "destination": f"Patients go to {rule}"
        + ", if it accepts their priority" * bool(operations.hospital_accepts),
        "hospital_handover_s": "Handover takes equally long at every hospital",
        "hospital_bays": "A hospital takes any number of crews at once"
        if operations.hospital_bays is None
        else f"Bays at the hospitals: {operations.hospital_bays}",
    }
    if means_s := operations.hospital_handover_s:
        statements["hospital_handover_s"] = (
            f"Handover takes {min(means_s):,.0f} to {max(means_s):,.0f} s, by the hospital"
        )
    if sum(kind.transports for kind in operations.fleet_kinds) < 2:
        statements["care"] = "There is one level of care: any ambulance may take any patient"
    return statements


def _by_class(operations: Operations, part: str) -> str:
    """The classes' own values of this part of a job, if they have any."""
    own = {each.name: vars(each).get(part) for each in operations.priorities}
    form = "{}: {:,.0f} s" if part.endswith("_s") else "{}: {:.0%}"
    listed = [form.format(name, value) for name, value in own.items() if isinstance(value, float)]
    return f" (priority {'; '.join(listed)})" if listed else ""


def _span(label: str, mean_s: float, cv: float) -> str:
    if not mean_s:
        return f"{label}: none"
    return f"{label}: {mean_s:,.0f} s" + (f" on average, scatter {cv:.0%}" if cv else "")
