"""The districts and their figures, for a GIS."""

import json
from typing import Any

import numpy as np
import pandas as pd
from shapely.geometry import mapping

from erm_agents.analyst.reporting.sheets import ALL

FIGURES = ["calls", "mean_response_s", "p90_response_s", "on_target_share"]


def districts_geojson(shapes: dict[str, Any], rows: pd.DataFrame, credits: list[str]) -> str:
    """A feature for each district of by_district.csv. Each variant's figures carry its name."""
    rows, properties = rows[rows["priority"] == ALL], dict[str, dict[str, Any]]()
    changes = [name for name in rows if name.startswith("mean_response_s_change")]
    for row in rows.replace(np.nan, None).to_dict("records"):
        own = properties.setdefault(
            row["district"], dict.fromkeys(("name", "district"), row["district"])
        )
        is_today = row["variant"] == rows["variant"].iloc[0]
        own |= {
            f"{row['variant']}_{name}": row[name] for name in FIGURES + changes * (not is_today)
        }
    features = [
        {
            "type": "Feature",
            "properties": own,
            "geometry": None if shapes[name].is_empty else mapping(shapes[name]),
        }
        for name, own in properties.items()
    ]
    about = {"attribution": " ".join(credits)} if credits else {}
    return json.dumps({"type": "FeatureCollection", **about, "features": features}, allow_nan=False)
