"""Small made-up cities whose answers can be worked out by hand."""

import numpy as np

from erm_env.scenario import Scenario


def grid_city(
    columns=6,
    rows=5,
    depots=(0, 5, 8, 14, 15, 21, 24, 29),
    hospitals=(7, 22),
    responders=5,
    calls_per_hour=3.0,
    hop_s=120.0,
    inner_s=40.0,
    weights=None,
    varying=False,
    episode_days=2.0,
    **fields,
):
    """A grid with city-block driving; cell = row * columns + column.

    `varying` adds a second demand period, a second travel table and an hourly factor.
    """
    cells = columns * rows
    grid = np.stack([np.arange(cells) % columns, np.arange(cells) // columns], axis=1)
    steps = np.abs(grid[:, None] - grid[None])
    tables = [steps.sum(axis=2) * hop_s]
    weights = np.ones(cells) if weights is None else np.asarray(weights, float)
    rates = [calls_per_hour * weights / weights.sum()]
    hours = np.arange(168)
    if varying:
        tables.append(steps[..., 0] * hop_s * 1.5 + steps[..., 1] * hop_s * 0.75)
        eastern = weights * (1 + grid[:, 0])
        rates.append(1.5 * calls_per_hour * eastern / eastern.sum())
    return Scenario(
        name="toy",
        cell_size_m=1609.344,
        cell_lonlat=np.array([-86.8, 36.1]) + grid * [0.0179, 0.0145],
        cell_grid=grid,
        depot_cells=np.array(depots),
        hospital_cells=np.array(hospitals, dtype=int),
        rate_tables=np.array(rates),
        period_of_hour=hours // 4 % len(rates),
        travel_tables=np.array(tables) + inner_s * np.eye(cells),
        table_of_hour=hours // 3 % len(tables),
        travel_factor=1 + 0.125 * (hours % 5) * varying,
        responders=responders,
        episode_days=episode_days,
        **fields,
    )
