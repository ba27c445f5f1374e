"""What a step costs the service, besides responses. Only the service rules count it."""

from typing import Any

import numpy as np

from erm_env.engine.state import Episode
from erm_env.jit import kernel

COSTS = ("relocation_km", "overtime_s", "missed_breaks", "refused")


@kernel(forceinline=True)
def costs_so_far(episode: Episode) -> tuple[float, ...]:
    km, overtime_s, missed = 0.0, 0.0, 0.0
    for responder in range(len(episode.units)):
        unit = episode.units[responder]
        km, overtime_s = km + unit.relocation_km, overtime_s + unit.overtime_s
        missed += unit.missed_breaks
    return km, overtime_s, missed, float(episode.clock[0].refused)


@kernel(forceinline=True)
def note_costs(episode: Episode, before: tuple[float, ...]) -> None:
    for cost, total in enumerate(costs_so_far(episode)):
        episode.clock[0].costs[cost] = max(total - before[cost], 0.0)


class Costs(dict[str, Any]):
    """A dict that `torch.as_tensor` takes too, since TorchRL calls that on all of an `info`."""

    def __dlpack__(self, **options: Any) -> Any:
        return np.array(list(self.values()), float).__dlpack__(**options)

    def __dlpack_device__(self) -> tuple[int, int]:
        return np.zeros(0).__dlpack_device__()

    def __or__(self, other: Any) -> Any:
        return Costs(super().__or__(other))

    def copy(self) -> "Costs":
        return Costs(self)


def named_costs(amounts: np.ndarray) -> Costs:
    return Costs(zip(COSTS, amounts.tolist(), strict=False))
