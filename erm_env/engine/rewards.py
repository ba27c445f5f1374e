"""The three rewards, and the cost of moving. All are in minutes."""

from erm_env.engine.state import EXPECTED, GAIN, HIGH_LEVEL, Episode, Layout
from erm_env.jit import kernel
from erm_env.simulator.coverage import outlook
from erm_env.simulator.driving import assign
from erm_env.simulator.jobs import choose_everywhere
from erm_env.simulator.state import City, Record

MINUTE_S = 60.0


@kernel(forceinline=True)
def _charge(layout: Layout, episode: Episode, cell: int, responder: int, seconds: float) -> None:
    if layout.protocol[0].reward_by_responder:
        region = layout.region_of_place[episode.units[responder].depot]
    else:
        region = layout.region_of_cell[cell]
    episode.agents[HIGH_LEVEL].reward -= seconds / MINUTE_S
    episode.agents[1 + region].reward -= seconds / MINUTE_S


@kernel(allocates=True)
def _charge_expected(city: City, layout: Layout, episode: Episode, total_rate: float) -> None:
    drive_s, sent = choose_everywhere(city, episode.units, episode.clock[0].now, episode.rates)
    for cell in range(len(sent)):
        seconds = episode.rates[cell] / total_rate * (drive_s[cell] + city.rules[0].turnout_s)
        _charge(layout, episode, cell, sent[cell], seconds)


@kernel(forceinline=True)
def charge_ahead(city: City, layout: Layout, episode: Episode, call: Record) -> bool:
    """Just before a dispatch, charge the expected response if that is the reward.

    Returns whether the call's true response is still owed, as it is for a call that waited.
    """
    reward = layout.protocol[0].reward
    if reward == EXPECTED and call.time_s == episode.clock[0].now:
        total_rate = episode.nearby_rate.sum()
        if total_rate > 0:
            _charge_expected(city, layout, episode, total_rate)
            return False
    return reward != GAIN


@kernel(forceinline=True)
def charge_response(layout: Layout, episode: Episode, call: Record) -> None:
    _charge(layout, episode, call.cell, call.responder, call.arrive_s - call.time_s)


@kernel
def pay_gain(city: City, episode: Episode, agent: int) -> None:
    """Pay `agent` for how much its orders, given but not yet in `seen`, improve the outlook."""
    now, seen = episode.clock[0].now, episode.seen
    before_s = outlook(city, seen, now, episode.rates)
    for responder in range(len(seen)):
        assign(city, seen[responder], episode.units[responder].depot, now)
    episode.agents[agent].reward += (before_s - outlook(city, seen, now, episode.rates)) / MINUTE_S


@kernel(forceinline=True)
def charge_odometers(layout: Layout, episode: Episode, sign: float) -> None:
    """Credit (+1) the odometers before time passes and charge (-1) them after."""
    price = sign * layout.protocol[0].km_cost_s / MINUTE_S
    if price != 0:
        for responder in range(len(episode.units)):
            unit = episode.units[responder]
            amount = price * unit.relocation_km
            episode.agents[HIGH_LEVEL].reward += amount
            episode.agents[1 + layout.region_of_place[unit.depot]].reward += amount
