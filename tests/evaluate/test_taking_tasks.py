"""Workers share the episodes so that few make the same policy."""

from collections import deque
from types import SimpleNamespace

from erm_agents.evaluation.workers import take_task


def test_a_worker_keeps_to_its_setup_then_takes_a_new_one_and_then_helps():
    names = ["a0", "a1", "b0", "b1", "c0", "c1"]
    waiting = deque(SimpleNamespace(key=n, setup=SimpleNamespace(key=n[0])) for n in names)

    def take(own, taken):
        return take_task(waiting, own, set(taken)).key

    assert [take(None, ""), take(None, "a")] == ["a0", "b0"]
    assert [take("b", "ab"), take("b", "ab"), take("c", "ac")] == ["b1", "c0", "c1"]
    assert take("c", "ac") == "a1" and not waiting
