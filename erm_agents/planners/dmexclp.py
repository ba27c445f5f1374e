"""Dynamic maximum expected coverage: a freed responder goes where it adds most cover."""

import numpy as np
from pettingzoo import ParallelEnv

from erm_agents.planners.best_static import BestStatic
from erm_agents.planning.assignment import NO_WISH, grant
from erm_agents.planning.medians import demand_of, mean_drive
from erm_agents.planning.prices import overtime_table_s
from erm_env.checks import check_number
from erm_env.simulator import Snapshot

RADIUS_DRIVES = 1.5


class Dmexclp(BestStatic):
    """Starts at the best static placement, and never moves a responder that is already free.

    A place covers the cells within `radius_s` of driving, and each responder there or on its way
    is taken to be busy with chance `busy`. Left at None, the radius is `radius_drives` mean drives
    from the best placement.
    `overtime_price` is the seconds of response that a second of overtime is worth, where covering
    an hour's call is worth half the radius.
    """

    def __init__(
        self,
        env: ParallelEnv,
        radius_s: float | None = None,
        busy: float = 0.3,
        overtime_price: float = 0.0,
        radius_drives: float = RADIUS_DRIVES,
    ) -> None:
        super().__init__(env)
        scenario = self.env.scenario
        self._busy, self._overtime_price = busy, overtime_price
        check_number("overtime_price", overtime_price)
        check_number("busy", self._busy, 0, 1)
        if radius_s is None:
            held = np.isin(np.arange(len(scenario.depot_cells)), self.depots)
            drive_s = mean_drive(demand_of(scenario), held, busy, np.empty(len(held)))
            check_number("radius_drives", radius_drives)
            radius_s = radius_drives * drive_s
        check_number("radius_s", radius_s)
        self.radius_s = radius_s

    def plan(self, snapshot: Snapshot, allowed: np.ndarray) -> np.ndarray:
        if snapshot.time_s == 0:
            return super().plan(snapshot, allowed)
        units, scenario = snapshot.units, self.env.scenario
        moving = waiting = snapshot.moves_freely
        # Those still busy are placed too, unless a decision is sure to fall at their release.
        if self.env.settings.decide_on_release and len(self.env.regions) == 1:
            waiting = moving & snapshot.free
        if not waiting.any():
            return snapshot.depots
        drives_s = scenario.travel(snapshot.time_s, scenario.depot_cells)
        covers = (drives_s <= self.radius_s).astype(np.float32)
        wishes = np.where(moving, NO_WISH, units["depot"])
        vacant = np.ones(len(covers), bool)
        vacant[wishes[~moving]] = False
        depth = covers[~vacant].sum(axis=0)
        seconds = snapshot.depot_times()
        overtime_s = overtime_table_s(snapshot.city, units, snapshot.time_s)
        movers = np.flatnonzero(waiting)
        for responder in movers[np.argsort(units["reach_s"][movers], kind="stable")]:
            options = np.flatnonzero(vacant & allowed[responder])
            if len(options):
                added = covers[options] @ (snapshot.rates * self._busy**depth)
                if self._overtime_price:
                    added = added * self.radius_s / 2
                    added -= self._overtime_price * overtime_s[responder, options]
                place = options[np.lexsort((seconds[responder, options], -added))[0]]
                wishes[responder], vacant[place] = place, False
                depth += covers[place]
        return grant(wishes, seconds, units["depot"], allowed)
