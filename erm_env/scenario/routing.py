"""Quickest routes and nearest nodes on a street graph. The core has no SciPy, hence the kernels."""

from typing import NamedTuple

import numpy as np

from erm_env.jit import kernel


class Graph(NamedTuple):
    """Arcs by the node that they leave: those of node n are starts[n]:starts[n + 1]."""

    starts: np.ndarray  # (nodes + 1,) uint32
    heads: np.ndarray  # (arcs,) uint32
    seconds: np.ndarray  # (arcs,) float32
    metres: np.ndarray  # (arcs,) float32
    is_junction: np.ndarray  # (nodes,) bool, it has more than two neighbours


def make_graph(nodes: int, ends: np.ndarray, seconds: np.ndarray, metres: np.ndarray) -> Graph:
    """`ends` (arcs, 2) holds each arc's tail and head."""
    order = np.argsort(ends[:, 0], kind="stable")
    starts = np.searchsorted(ends[order, 0], np.arange(nodes + 1)).astype(np.uint32)
    pairs = np.unique(ends.min(axis=1).astype(np.int64) * nodes + ends.max(axis=1))
    neighbours = np.bincount(np.concatenate(np.divmod(pairs, nodes)), minlength=nodes)
    heads = ends[order, 1].astype(np.uint32)
    return Graph(starts, heads, seconds[order], metres[order], neighbours > 2)


@kernel(forceinline=True)
def _sift_up(heap: np.ndarray, slot: np.ndarray, key: np.ndarray, node: int, at: int) -> None:
    while at and key[heap[(at - 1) // 2]] > key[node]:
        heap[at] = parent = heap[(at - 1) // 2]
        slot[parent], at = at, (at - 1) // 2
    heap[at], slot[node] = node, at


@kernel(forceinline=True)
def _pop(heap: np.ndarray, slot: np.ndarray, key: np.ndarray, left: int) -> int:
    """Take the first node off a heap, which leaves `left` in it."""
    first, at = heap[0], 0
    while 2 * at + 1 < left:
        child = 2 * at + 1
        child += child + 1 < left and key[heap[child + 1]] < key[heap[child]]
        heap[at] = heap[child]
        slot[heap[at]], at = at, child
    _sift_up(heap, slot, key, heap[left], at)
    slot[first] = -1
    return first


@kernel(allocates=True)
def quickest(graph: Graph, source: int) -> tuple[np.ndarray, np.ndarray]:
    """The seconds and metres of the quickest route from `source` to every node.

    Dijkstra's search, in which only junctions enter the heap. The nodes between two junctions,
    which are most, are walked through at once.
    """
    nodes = len(graph.is_junction)
    seconds, metres = np.full(nodes, np.inf), np.zeros(nodes, np.float32)
    heap, walk = np.empty(nodes, np.uint32), np.empty(nodes, np.uint32)
    slot = np.full(nodes, -1, np.int32)  # where a node waits, in either of those
    seconds[source], walk[0], waiting, walking = 0.0, source, 0, 1
    while waiting or walking:
        if walking:
            walking -= 1
            node = walk[walking]
            slot[node] = -1
        else:
            waiting -= 1
            node = _pop(heap, slot, seconds, waiting)
        for arc in range(graph.starts[node], graph.starts[node + 1]):
            head, arrive_s = graph.heads[arc], seconds[node] + graph.seconds[arc]
            if arrive_s < seconds[head]:
                seconds[head], metres[head] = arrive_s, metres[node] + graph.metres[arc]
                if graph.is_junction[head]:
                    if slot[head] < 0:
                        slot[head], waiting = waiting, waiting + 1
                    _sift_up(heap, slot, seconds, head, np.int64(slot[head]))
                elif slot[head] < 0:
                    walk[walking], slot[head], walking = head, walking, walking + 1
    return seconds, metres


@kernel(allocates=True)
def nearest(east: np.ndarray, north: np.ndarray, points: np.ndarray) -> np.ndarray:
    """For each of `points` (n, 2), the index of the nearest site. Sites are sorted by `east`."""
    found = np.zeros(len(points), np.int64)
    for index in range(len(points)):
        x, y, best = points[index, 0], points[index, 1], np.inf
        middle = np.searchsorted(east, x)
        for step in (1, -1):
            for site in range(middle - (step < 0), len(east) if step > 0 else -1, step):
                across = (east[site] - x) ** 2
                if across >= best:
                    break
                apart = across + (north[site] - y) ** 2
                if apart < best:
                    found[index], best = site, apart
    return found
