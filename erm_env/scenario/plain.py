"""Scenarios and settings as plain data, to store or to hash.

A new field is left out while it has its default, so adding one changes no fingerprint and no key
of a saved episode. Its default must therefore mean what was meant without it.
"""

import hashlib
from dataclasses import MISSING, Field, fields, is_dataclass
from typing import Any

import numpy as np

LISTED = 1_000  # a longer array is stored apart, and its hash stands for it
# The fields that released hashes cover even at their defaults. Never add to these.
_RELEASED = {
    "Scenario": "name cell_size_m cell_lonlat cell_grid depot_cells hospital_cells rate_tables "
    "period_of_hour travel_tables table_of_hour travel_factor responders episode_days service "
    "depot_names card operations streets home_places",
    "Streets": "node_lonlat node_access arc_nodes arc_s arc_m point_lonlat point_cell point_weight "
    "cell_node cell_off_road_m off_road_kmh squares",
    "Service": "turnout_s turnout_cv drive_cv scene_s scene_distribution scene_cv transport_share "
    "handover_s handover_cv",
    "Operations": "priorities ordinary_factor call_handling_s call_handling_cv turn_s diversion "
    "diversion_gain_s roster breaks move_budget_km",
    "Priority": "name share weight target_s siren share_by_hour call_handling_s turnout_s scene_s "
    "transport_share handover_s",
    "Shift": "start hours count station days",
    "Breaks": "minutes from_hour to_hour",
    "Settings": "responders regions episode_days service high_level_on_call regions_on_any_call "
    "decide_on_release idle_s reward region_reward km_cost_s late_s dispatch coverage_weight "
    "shifts failures failure_hours spikes rate_noise travel_noise operations vehicles reserve "
    "max_hold_s",
}


def plain(value: Any) -> Any:
    """As `dataclasses.asdict`, without the new fields that have their defaults."""
    if is_dataclass(value):
        return released_fields(value) | new_fields(value)
    if isinstance(value, np.ndarray) and value.size > LISTED:
        return hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    return tuple(map(plain, value)) if isinstance(value, list | tuple) else value


def released_fields(record: Any) -> dict[str, Any]:
    return {name: plain(getattr(record, name)) for name in _released_names(record)}


def new_fields(record: Any) -> dict[str, Any]:
    """The others, where they differ from their defaults."""
    released = _released_names(record)
    return {
        field.name: value
        for field in sorted(fields(record), key=lambda field: field.name)
        if field.name not in released
        and field.metadata.get("hashed", True)
        and (value := plain(getattr(record, field.name))) != plain(_default(field))
    }


def has_new_fields(value: Any) -> bool:
    """Whether it, or any part of it, has one that is off its default."""
    if is_dataclass(value):
        parts = (getattr(value, name) for name in _released_names(value))
        return bool(new_fields(value)) or any(map(has_new_fields, parts))
    return isinstance(value, tuple) and any(map(has_new_fields, value))


def _released_names(record: Any) -> list[str]:
    names = (_RELEASED.get(kind.__name__, "") for kind in type(record).__mro__)
    return next(filter(None, names), "").split()


def _default(field: Field) -> Any:
    return field.default if field.default_factory is MISSING else field.default_factory()
