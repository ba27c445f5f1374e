"""Whom a page must credit when it shows a scenario."""

from erm_env.scenario import Scenario

OPENSTREETMAP = "© OpenStreetMap contributors, ODbL"
# What each source gave, by the builder's name for its file.
PARTS = {
    "incidents": "calls",
    "demand_points": "population",
    "depots": "stations",
    "nodes": "streets",
    "arcs": "streets",
}
# The licences that the shipped cards leave out, by the publisher as those cards name it.
LICENCES = {
    "DataSF, Fire Department Calls for Service": "Open Data Commons PDDL 1.0",
    "US Census Bureau, TIGER/Line 2019": "public domain",
    "US Census Bureau, TIGER/Line 2023": "public domain",
    "City of Seattle": "CC0 1.0",
}
OPEN_GOVERNMENT = "Open Government Licence"
NAMED_LICENCES = (OPEN_GOVERNMENT, "ODbL", "CC BY", "Apache")


def credit_lines(scenario: Scenario) -> list[str]:
    """A sentence for each source, with its licence. A generated city has none.

    They come from the card: a shipped city's `publishers`, and the `credits` of one that was built
    from OpenStreetMap or with `--credit`.
    """
    parts: dict[str, list[str]] = {}
    for role, publisher in scenario.card.get("publishers", {}).items():
        parts.setdefault(str(publisher), []).append(PARTS.get(role, role))
    lines = [
        f"{' and '.join(dict.fromkeys(own)).capitalize()}: {_with_licence(publisher)}."
        for publisher, own in parts.items()
    ]
    if any(OPEN_GOVERNMENT in publisher for publisher in parts):
        lines.append(f"Contains public sector information licensed under the {OPEN_GOVERNMENT}.")
    return lines + [str(line) for line in scenario.card.get("credits", [])]


def _with_licence(publisher: str) -> str:
    if any(name in publisher for name in NAMED_LICENCES):
        return publisher
    return f"{publisher} ({LICENCES.get(publisher, 'no licence stated')})"
