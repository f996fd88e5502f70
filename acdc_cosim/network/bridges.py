"""The edges of a graph that are the only path to some nodes."""

from collections.abc import Iterable

import numpy as np

from .table import Ints


def bridges(count: int, ends_a: Ints, ends_b: Ints, roots: Iterable[int]) -> dict[int, Ints]:
    """Per such edge, the nodes that it alone joins to the first of the `roots` that reaches them.

    The first of those nodes is the edge's own end. This is Tarjan's depth-first search.
    """
    around: list[list[tuple[int, int]]] = [[] for _ in range(count)]
    for edge, (a, b) in enumerate(zip(ends_a.tolist(), ends_b.tolist(), strict=True)):
        around[a].append((edge, b))
        around[b].append((edge, a))
    place: dict[int, int] = {}  # in the order of the visits
    earliest: dict[int, int] = {}  # the first place that a node's subtree has an edge to
    spans = {}
    for root in roots:
        if root in place:
            continue
        place[root] = earliest[root] = len(place)
        path = [(-1, root)]
        while path:
            entry, node = path[-1]
            if not around[node]:
                path.pop()
                if path:
                    parent = path[-1][1]
                    earliest[parent] = min(earliest[parent], earliest[node])
                    if earliest[node] == place[node]:
                        spans[entry] = slice(place[node], len(place))
                continue
            edge, other = around[node].pop()
            if other not in place:
                place[other] = earliest[other] = len(place)
                path.append((edge, other))
            elif edge != entry:
                earliest[node] = min(earliest[node], place[other])
    order = np.array(list(place), int)
    return {edge: order[span] for edge, span in spans.items()}
