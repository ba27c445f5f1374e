"""What the tests of the analyst's commands share."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
from toy import grid_city

from erm_agents.cli import main
from erm_env.scenario import Operations, Service, save_scenario

AWKWARD = "=1+1 </style><img src=x onerror=\"document.title='run'\"> {{ 7 }}"
NAMES = ("North Gate", "Harbour", "Mill Lane", AWKWARD, "Station 05", "Airport", "Zoo", "Ferry")
SERVICE = Service(
    turnout_s=60,
    turnout_cv=0.4,
    drive_cv=0.2,
    scene_distribution="lognormal",
    transport_share=0.6,
    handover_s=900,
    handover_cv=0.5,
)
OPERATIONS = Operations(
    priorities=(
        {"name": "urgent", "share": 0.6, "weight": 4, "target_s": 480, "handover_s": 1200},
        {"name": "routine", "share": 0.4, "target_s": 900, "siren": False},
    ),
    call_handling_s=60,
    call_handling_cv=0.5,
    roster=(
        {"start": 7, "hours": 12, "count": 4},
        {"start": 19, "hours": 12, "count": 2},
        {"start": 8, "hours": 24, "station": "Harbour"},
    ),
    breaks={"minutes": 30, "from_hour": 4, "to_hour": 9},
)


def town(**fields):
    """Two priorities, a roster, breaks and named stations."""
    weights = np.random.default_rng(3).random(30) ** 2
    usual = {"responders": 7, "service": SERVICE, "operations": OPERATIONS, "depot_names": NAMES}
    return grid_city(weights=weights, calls_per_hour=2.5, varying=True, **usual | fields)


def papers_town():
    return town(operations=None, responders=5, depot_names=())


def one_spot(calls_per_hour, responders, places=12):
    """An M/M/c queue with jobs of an hour: one cell, and no driving."""
    city = grid_city(1, 1, (0,) * places, (), responders, calls_per_hour, inner_s=0)
    return replace(city, service=Service(scene_s=3600, scene_distribution="exponential"))


def erlang_c(servers, load):
    queued = load**servers / math.factorial(servers) * servers / (servers - load)
    return queued / (queued + sum(load**n / math.factorial(n) for n in range(servers)))


def where(city, cell):
    return "{1},{0}".format(*city.cell_lonlat[cell])


def ask(folder, command, city, *flags, calls=2_000):
    """Run a command that must succeed, and return a reader of its CSV files."""
    save_scenario(city, folder / "city.npz")
    out = folder / "out"
    words = [command, folder / "city.npz", *flags, "--calls", calls, "--out", out]
    assert main(list(map(str, words))) == 0
    return lambda name: pd.read_csv(out / name)
