"""What a line's fields say of driving on it: whether, which way and how fast."""

import re
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from erm_env.build.fitting.travel import HIGHWAY, LOCAL, MAIN

# Assumed speeds with a siren, between junctions, by OpenStreetMap's classes.
CLASS_KMH = {
    "motorway": 95,
    "motorway_link": 50,
    "trunk": 75,
    "trunk_link": 45,
    "primary": 55,
    "primary_link": 35,
    "secondary": 50,
    "secondary_link": 30,
    "tertiary": 42,
    "tertiary_link": 25,
    "unclassified": 32,
    "road": 30,
    "busway": 40,
    "residential": 28,
    "service": 15,
    "living_street": 12,
}
KIND_KMH = {HIGHWAY: 85, MAIN: 50, LOCAL: 30}  # in a file with other classes
LIMIT_SHARE = 0.85  # of a speed limit
SMALL_STREET_KMH, SMALL_STREET_GAIN = 30, 1.25  # a town's general limit is not reached on these
ACCESS_TAGS = ("access", "vehicle", "motor_vehicle", "motorcar", "emergency")  # most general first
OSM_TAGS = (
    *("highway", "service", "junction", "motorroad", "area", "oneway", "oneway:emergency"),
    *("maxspeed", "maxspeed:forward", "maxspeed:backward", *ACCESS_TAGS),
)
CLOSED = ("no", "private", "agricultural", "forestry")
NOT_FOR_VEHICLES = (
    r"\b(s17[12]0|s18[23]0|s1500|track|path|foot(way|path)?|cycle(way)?|steps|stairs|pedestrian"
    r"|bridle(way)?|trail|walkway|sidewalk|parking aisle|driveway|drive through)\b"
)
NO_STOPPING = r"\b(s1100|s1630|motorways?|interstates?|freeways?|expressways?|ramps?)\b"
ONE_WAY = r"^(is )?one ?way( (code|dir|direction|ind))?$"
FORWARD = ("yes", "y", "true", "1", "f", "ft", "forward", "with")
BACKWARD = ("-1", "t", "tf", "reverse", "backward", "against")
BOTH = ("no", "n", "false", "0", "b", "both", "alternating", "reversible", "two way", "2")
SPEED = r"^(max ?speed|(posted )?speed( ?(limit|lim))?|spd ?(limit|lim))( ?(kmh|kph|km h|mph))?$"
KMH = {"km/h": 1.0, "kmh": 1.0, "kph": 1.0, "mph": 1.609344, "knots": 1.852}
ZONE_KMH = {
    "urban": 50,
    "rural": 80,
    "living_street": 10,
    "walk": 7,
    "zone:?20": 20,
    "zone:?30": 30,
}
CREDIBLE_KMH = (3, 200)


def field(fields: pd.DataFrame, name: str) -> pd.Series:
    """Its values in lower case, or blanks. Names are in `words`' spelling."""
    if name not in fields:
        return pd.Series("", fields.index, dtype="str")
    return fields[name].str.strip().str.lower().str.replace(r"^(-?\d+)\.0$", r"\1", regex=True)


def is_open(fields: pd.DataFrame, classes: pd.Series) -> np.ndarray:
    """To an ambulance. The most specific tag of access decides."""
    described = (
        (classes + " " + field(fields, "service")).str.replace("_", " ").str.replace("-", " ")
    )
    is_barred = described.str.contains(NOT_FOR_VEHICLES.replace("(", "(?:")).to_numpy()
    closed = np.zeros(len(fields), bool)
    for tag in ACCESS_TAGS:
        value = field(fields, tag.replace("_", " "))
        closed = np.where(value == "", closed, value.isin(CLOSED))
    closed &= (field(fields, "service") != "emergency_access").to_numpy()
    return ~closed & ~is_barred & (field(fields, "area") != "yes").to_numpy()


def is_motorway(fields: pd.DataFrame, classes: pd.Series) -> np.ndarray:
    """Where no trip begins or ends."""
    named = classes.str.replace("_", " ").str.contains(NO_STOPPING.replace("(", "(?:"))
    return (named | (field(fields, "motorroad") == "yes")).to_numpy()


def level(fields: pd.DataFrame) -> np.ndarray:
    """Lines that cross meet only if this is 0 for both."""
    plain = ("", "0", "no", "n", "f", "false")
    return sum(~field(fields, tag).isin(plain).to_numpy() for tag in ("bridge", "tunnel", "layer"))  # type: ignore[return-value]


def directions(path: Path, fields: pd.DataFrame, notes: list[str]) -> np.ndarray:
    """(lines, 2) whether each may be driven as it is drawn, and against that."""
    name = next((name for name in fields if re.search(ONE_WAY, name)), "oneway")
    value = field(fields, name)
    if {"t", "f"} >= set(value) - {""} and "fclass" not in fields and (value != "").any():
        raise ValueError(
            f"{path}: T and F in {name!r} may mean true and false, or to and from. Write yes and "
            "no, or FT and TF."
        )
    if unknown := Counter(value[~value.isin(("", *FORWARD, *BACKWARD, *BOTH))]):
        listing = ", ".join(f"{text[:30]!r} ({count:,})" for text, count in unknown.most_common(8))
        notes.append(
            f"{path.name}: {name!r} holds {listing}. Those lines count as two-way; write yes or FT "
            "for one way as drawn, and -1 or TF for the other."
        )
    is_implied = field(fields, "junction").isin(("roundabout", "circular"))
    is_implied |= field(fields, "highway") == "motorway"
    forward_only = value.isin(FORWARD) | (is_implied & (value == ""))
    ways = np.column_stack([~value.isin(BACKWARD), ~forward_only])
    return ways | (field(fields, "oneway emergency") == "no").to_numpy()[:, None]


def speeds_kmh(
    path: Path, fields: pd.DataFrame, usual_kmh: np.ndarray, unit: str | None, notes: list[str]
) -> np.ndarray:
    """(lines, 2) each way: a share of the speed limit where there is one, else `usual_kmh`."""
    name = next((name for name in fields if re.search(SPEED, name)), "maxspeed")
    if name != "maxspeed" and not unit and not re.search("kmh|kph|km h|mph", name):
        unit = _guessed_unit(path, name, field(fields, name), notes)
    bare = KMH["mph" if "mph" in name else unit or "kmh"]
    limit = _limits_kmh(field(fields, name), bare)
    ways = [_limits_kmh(field(fields, f"maxspeed {way}"), bare) for way in ("forward", "backward")]
    kmh = LIMIT_SHARE * np.column_stack([np.where(np.isnan(way), limit, way) for way in ways])
    most = np.where(usual_kmh <= SMALL_STREET_KMH, SMALL_STREET_GAIN * usual_kmh, np.inf)
    return np.where(np.isnan(kmh), usual_kmh[:, None], np.minimum(kmh, most[:, None]))


def _limits_kmh(text: pd.Series, bare: float) -> np.ndarray:
    """NaN where there is no credible limit. `bare` converts a number without a unit."""
    parts = text.str.extract(rf"^(\d+(?:[.,]\d+)?) *({'|'.join(KMH)}|) *(?:[;|]|$)")
    kmh = parts[0].str.replace(",", ".").astype(float) * parts[1].map(KMH).astype(float).fillna(
        bare
    )
    for zone, limit in ZONE_KMH.items():
        kmh = kmh.mask(text.str.contains(rf"(?:^|:){zone}$"), limit)
    return kmh.where(kmh.between(*CREDIBLE_KMH)).to_numpy()


def _guessed_unit(path: Path, name: str, text: pd.Series, notes: list[str]) -> str | None:
    """Limits in miles an hour mostly end in 5, and seldom pass 75."""
    bare = pd.to_numeric(text, errors="coerce")
    if not len(bare := bare[bare > 0]):
        return None
    unit = "mph" if bare.max() <= 85 and (bare % 10 == 5).mean() > 0.3 else "kmh"
    notes.append(f"{path.name}: {name!r} has no unit, and is read as {unit} (see --speed-unit).")
    return unit
