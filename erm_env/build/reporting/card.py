"""The card's statements of what a scenario measured and what it assumed."""

from erm_env.scenario.model import Scenario


def measured_and_assumed(
    scenario: Scenario, known: set[str], has_roads: bool
) -> dict[str, list[str]]:
    """`known` holds what came from the files: 'rate', 'routes', 'speed' and fields of Service."""
    service = scenario.service
    routes = "follow the given roads" if has_roads else "run straight across the grid"
    routes += ", in the part of the city that they cover" * ("some roads" in known)
    daily = 24 * scenario.mean_rates.sum()
    scene_cv = service.scene_cv if service.scene_distribution == "lognormal" else 0
    statements = {
        "pattern": "Where and when calls happen",
        "rate": f"{daily:{'.0f' if daily >= 10 else '.2g'}} calls a day",
        "fleet": f"A fleet of {scenario.responders}, on duty at all hours",
        "routes": "Driving times from a router" if "routes" in known else f"Routes {routes}",
        "speed": "Driving speed through the week",
        "drive_cv": f"Drives scatter by {service.drive_cv:.0%}",
        "turnout_s": _span("Call handling and turnout", service.turnout_s, service.turnout_cv),
        "scene_s": _span("Time on scene", service.scene_s, scene_cv),
    }
    if not service.drive_cv:
        statements["drive_cv"] = "Drives take exactly the table's time"
    if len(scenario.hospital_cells) and service.transport_share:
        statements |= {
            "transport_share": f"Share transported: {service.transport_share:.0%}",
            "destination": "Patients go to the nearest hospital",
            "handover_s": _span("Handover", service.handover_s, service.handover_cv),
        }
    else:
        statements["destination"] = "Responders become free at the scene"
    known = known | {"pattern"}
    return {
        "measured": [text for part, text in statements.items() if part in known],
        "assumed": [text for part, text in statements.items() if part not in known],
    }


def _span(label: str, mean_s: float, cv: float) -> str:
    if not mean_s:
        return f"{label}: none"
    return f"{label}: {mean_s:,.0f} s" + (f" on average, scatter {cv:.0%}" if cv else "")
