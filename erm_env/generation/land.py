"""A generated city's map. Positions are complex numbers, east + i north, in cells."""

from dataclasses import dataclass

import numpy as np

from erm_env.generation.draws import Draws

ROAD_REACH = 0.6  # a cell is on a fast road if its centre is this near


@dataclass(frozen=True)
class Land:
    spots: np.ndarray  # (cells,)
    centres: np.ndarray  # the first is the largest
    radius: float
    hops: np.ndarray  # (cells, cells) time to each neighbour, with 1 for a street; else infinite
    roads: list[np.ndarray]  # (points,) along each fast road
    river: np.ndarray  # (points,), or none


def draw_land(draws: Draws, cells: int) -> Land:
    spots, radius = _outline(draws, cells), float(np.sqrt(cells / np.pi))
    centres = _centres(draws, spots, radius)
    apart = np.abs(spots[:, None] - spots)
    hops = np.where(apart < 1.5, apart, np.inf)
    # Streets are slowest in the centres.
    crowding = np.exp(-((np.abs(spots[:, None] - centres).min(axis=1) / (0.4 * radius)) ** 2))
    slowness = (1 + draws.between(0, 0.6) * crowding) * np.exp(0.1 * draws.bell(len(spots)))
    hops = hops * (slowness[:, None] + slowness) / 2
    river = np.zeros(0, complex)
    if draws.happens(0.6):
        river, cut = _river(draws, spots, radius, apart < 1.5)
        hops[cut] = np.inf
    roads, speed = _roads(draws, centres, radius), draws.between(1.4, 2.2)
    for road in roads:
        on_road = np.abs(spots[:, None] - road).min(axis=1) <= ROAD_REACH
        along = on_road[:, None] & on_road & (apart < 1.5)
        hops[along] = np.minimum(hops, apart / speed)[along]
    kept = _reachable(np.isfinite(hops), int(np.abs(spots - centres[0]).argmin()))
    return Land(spots[kept], centres, radius, hops[np.ix_(kept, kept)], roads, river)


def quickest_times(hops: np.ndarray) -> np.ndarray:
    """Floyd and Warshall's search, which needs no compiling and is quick at this size."""
    times = hops.astype(np.float32)
    for via in range(len(times)):
        np.minimum(times, times[:, via, None] + times[via], out=times)
    return times


def _outline(draws: Draws, cells: int) -> np.ndarray:
    """The cells nearest the middle, by a measure that is stretched, lobed and cut by a coast."""
    reach = np.arange(-40, 41)
    spots = (reach + 1j * reach[:, None]).ravel()
    turned = spots * draws.direction() + 0.25 * draws.direction()
    stretch = draws.scale(1, 1.9)
    remoteness = np.hypot(turned.real / stretch, turned.imag * stretch)
    for lobes in (2, 3, 5):
        wave = np.cos(lobes * np.angle(turned * draws.direction()))
        remoteness *= 1 + draws.between(0, 0.45 / lobes) * wave
    if draws.happens(0.35):
        offshore = (spots * draws.direction()).real > draws.between(0.1, 0.4) * np.sqrt(cells)
        remoteness[offshore] = np.inf
    return spots[np.sort(np.argsort(remoteness, kind="stable")[:cells])]


def _centres(draws: Draws, spots: np.ndarray, radius: float) -> np.ndarray:
    centres = [spots[draws.weighted(np.exp(-((np.abs(spots) / (0.4 * radius)) ** 2)))]]
    for _ in range(draws.one_of((0, 0, 1, 2, 3, 4))):
        apart = np.abs(spots[:, None] - centres).min(axis=1)
        centres.append(spots[draws.weighted(np.minimum(apart, 0.7 * radius) ** 4)])
    return np.array(centres)


def _river(
    draws: Draws, spots: np.ndarray, radius: float, neighbours: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Its course, and (cells, cells) the hops that it cuts: all across it, but for its bridges."""
    flow, offset = draws.direction(), draws.between(-0.35, 0.35) * radius
    swing, phase = draws.between(0.05, 0.25) * radius, draws.between(0, 2 * np.pi)

    def course(along: np.ndarray) -> np.ndarray:
        return offset + swing * np.sin(3 * along / radius + phase)

    turned = spots / flow
    is_left = turned.imag > course(turned.real)
    cut = neighbours & (is_left[:, None] != is_left)
    left, right = np.nonzero(cut & is_left[:, None])
    if len(left):
        downstream = np.argsort(turned.real[left], kind="stable")
        for stretch in np.array_split(downstream, min(draws.whole(2, 4), len(left))):
            bridge = draws.one_of(stretch.tolist())
            cut[left[bridge], right[bridge]] = cut[right[bridge], left[bridge]] = False
    along = np.arange(-3 * radius, 3 * radius, 0.25)
    return (along + 1j * course(along)) * flow, cut


def _roads(draws: Draws, centres: np.ndarray, radius: float) -> list[np.ndarray]:
    """Straight roads, the first of which join the centres; and perhaps a ring."""
    along, count = np.arange(-4 * radius, 4 * radius, 0.25), draws.whole(0, 3)
    headings = [*np.exp(1j * np.angle(centres[1:] - centres[0]))]
    headings += [draws.direction() for _ in range(count)]
    roads = [centres[0] + heading * along for heading in headings[:count]]
    if draws.happens(0.3):
        turn = np.exp(2j * np.pi * np.linspace(0, 1, 300))
        roads.append(centres[0] + draws.between(0.4, 0.7) * radius * turn)
    return roads


def _reachable(neighbours: np.ndarray, start: int) -> np.ndarray:
    reached = neighbours[start]
    while ((wider := neighbours[reached].any(axis=0)) != reached).any():
        reached = wider
    return reached
