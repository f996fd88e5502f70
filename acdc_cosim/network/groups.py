"""Small graph routines on arrays of labels."""

import numpy as np

from .table import Bools, Ints


def components(count: int, ends_a: Ints, ends_b: Ints) -> Ints:
    """Label each node with the lowest node that it is joined to."""
    # Hooking and pointer jumping. scipy's csgraph costs a tenth of a second to import, and more
    # per call than this on the small grids that are solved most often.
    label = np.arange(count)
    while (label[ends_a] != label[ends_b]).any():
        at_a, at_b = label[ends_a], label[ends_b]
        np.minimum.at(label, np.maximum(at_a, at_b), np.minimum(at_a, at_b))
        while ((shorter := label[label]) != label).any():
            label = shorter
    return label


def spanning(ends_a: Ints, ends_b: Ints, closed: Bools) -> Bools:
    """The closed ties, less each that would close a loop with those before it."""
    kept = closed.copy()
    for tie in np.flatnonzero(closed)[1:]:
        before = np.flatnonzero(kept[:tie])
        label = components(max(ends_a.max(), ends_b.max()) + 1, ends_a[before], ends_b[before])
        kept[tie] = label[ends_a[tie]] != label[ends_b[tie]]
    return kept


def spanning_preferring(ends_a: Ints, ends_b: Ints, closed: Bools, preferred: Bools) -> Bools:
    """`spanning`, with the `preferred` ties taken first."""
    order, kept = np.argsort(~preferred, kind="stable"), np.zeros(len(closed), bool)
    kept[order] = spanning(ends_a[order], ends_b[order], closed[order])
    return kept


def among(labels: Ints, chosen: Ints) -> Bools:
    """`np.isin` for group labels and -1, at a tenth of its cost on small grids."""
    marked = np.zeros(max(labels.max(initial=0), chosen.max(initial=0)) + 2, bool)
    marked[chosen] = True
    return marked[labels]


def first_in_group(groups: Ints, eligible: Bools) -> Bools:
    """Mark the first eligible item of each group."""
    rows = np.flatnonzero(eligible)
    first = np.zeros(len(groups), bool)
    first[rows[np.unique(groups[rows], return_index=True)[1]]] = True
    return first


def first_by_rank(groups: Ints, eligible: Bools, rank: np.ndarray) -> Bools:
    """Mark the eligible item of the lowest rank in each group."""
    order = np.argsort(rank, kind="stable")
    first = np.zeros(len(groups), bool)
    first[order] = first_in_group(groups[order], eligible[order])
    return first
