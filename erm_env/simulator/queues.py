"""The jobs that wait for a responder: a queue for each type, and beside it one of those held back.

Jobs are stored by age and each names its queue, so a queue need only know its first and its length.
Nothing that is done for one call walks along a queue.
"""

import numpy as np

from erm_env.jit import kernel
from erm_env.simulator.records import NOBODY, State

HELD = 1  # added to a type's row of `State.queues`


@kernel(forceinline=True)
def queue_for(queues: np.ndarray, job_type: int) -> int:
    """With fewer queues than types, the later ones share the last."""
    return min(2 * job_type, len(queues) - 2)


@kernel(forceinline=True)
def first_in_line(state: State, skipped: int) -> int:
    """The row whose first job leads by class and then age, or NOBODY. A type's bit skips it."""
    best, best_key = NOBODY, 0
    for row in range(0, len(state.queues), 2):
        if state.queues[row].length and not skipped >> row // 2 & 1:
            index = state.queues[row].first
            key = np.int64(state.calls[state.jobs[index].call].priority) << 32 | index
            if best == NOBODY or key < best_key:
                best, best_key = row, key
    return best


@kernel(forceinline=True)
def move(queues: np.ndarray, jobs: np.ndarray, index: int, row: int) -> None:
    """Take a job out of any queue that it is in, and put it in `row`, unless that is NOBODY."""
    left, jobs[index].queue = jobs[index].queue, row
    if left != NOBODY:
        queue = queues[left]
        queue.length -= 1
        while queue.length and jobs[queue.first].queue != left:
            queue.first += 1
    if row != NOBODY:
        queue = queues[row]
        queue.first = min(queue.first, index) if queue.length else index
        queue.length += 1


@kernel(forceinline=True)
def type_length(queues: np.ndarray, job_type: int) -> int:
    return queues[2 * job_type].length + queues[2 * job_type + HELD].length


@kernel(allocates=True)
def queued(state: State) -> np.ndarray:
    """The numbers of all the jobs that wait, oldest first."""
    found, index = np.empty(state.clock[0].queued, np.int64), len(state.jobs)
    for queue in state.queues:
        index = min(index, queue.first) if queue.length else index
    for position in range(len(found)):
        while state.jobs[index].queue == NOBODY:
            index += 1
        found[position], index = index, index + 1
    return found
