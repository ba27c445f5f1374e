"""Progress bars, which show only on a terminal."""

from collections.abc import Iterable
from typing import TypeVar

from tqdm import tqdm

Step = TypeVar("Step")
PATIENCE_S = 3.0  # the delay for work that is brief in most cities


def progress(steps: Iterable[Step], title: str, delay_s: float = 0.0) -> Iterable[Step]:
    return tqdm(steps, desc=title[:50], leave=False, disable=None, delay=delay_s)
