"""The few vertices whose removal breaks a graph into pieces of like size."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components

from pyomo_alp.arrays import Bools, Floats, Ints

MOST_REMOVALS = 16
BORDER_COST = 1.5  # a vertex of the border is as bad as this many more variables in the largest piece
MOST_SOURCES = 64
SOURCES_TIMES_EDGES = 400_000  # caps the work on a large graph
MOST_LEVELS = 40  # a deeper graph is a chain or a mesh, and no arrowhead


def pieces(graph: csr_matrix, removed: Bools) -> Ints:
    """Each vertex's connected component once `removed` are gone; -1 for those."""
    kept = np.flatnonzero(~removed)
    labels = np.full(len(removed), -1)
    labels[kept] = connected_components(graph[kept][:, kept], directed=False)[1]
    return labels


def separator(graph: csr_matrix, weight: Floats, removable: Bools, removed: Bools) -> Bools:
    """`removed` and as many `removable` vertices as pay for themselves by shrinking the heaviest piece.

    The vertex on the most shortest paths goes first (Girvan and Newman 2002). That makes mistakes, so a vertex
    that turns out to touch one piece only is put back.
    """
    given, best, least = removed, removed, np.inf
    removed = removed.copy()
    for _ in range(MOST_REMOVALS + 1):
        trimmed = _without_idle(graph, removed, given)
        cost = _heaviest(pieces(graph, trimmed), weight)[1] + BORDER_COST * np.sum(trimmed & ~given)
        if cost < least:
            best, least = trimmed, cost
        labels = pieces(graph, removed)
        inside = np.flatnonzero(labels == _heaviest(labels, weight)[0])
        if not removable[inside].any() or BORDER_COST * np.sum(trimmed & ~given) >= least:
            break
        traffic = _betweenness(graph[inside][:, inside], weight[inside])
        if traffic is None:
            break
        removed[inside[np.argmax(np.where(removable[inside], traffic, -1.0))]] = True
    return best


def _heaviest(labels: Ints, weight: Floats) -> tuple[int, float]:
    totals = np.bincount(labels[labels >= 0], weight[labels >= 0], 1)
    return int(np.argmax(totals)), float(totals.max())


def _without_idle(graph: csr_matrix, removed: Bools, given: Bools) -> Bools:
    removed, labels = removed.copy(), pieces(graph, removed)
    for vertex in np.flatnonzero(removed & ~given):
        touched = np.unique(labels[graph.indices[graph.indptr[vertex] : graph.indptr[vertex + 1]]])
        touched = touched[touched >= 0]
        if len(touched) <= 1:
            removed[vertex] = False
            labels[vertex] = touched[0] if len(touched) else labels.max() + 1
    return removed


def _betweenness(graph: csr_matrix, weight: Floats) -> Floats | None:
    """Brandes's count of shortest paths between weighted vertices, from evenly spread sources all at once."""
    ends = np.flatnonzero(weight)
    count = min(len(ends), MOST_SOURCES, max(2, SOURCES_TIMES_EDGES // max(1, graph.nnz)))
    paths = np.zeros((graph.shape[0], count))
    paths[ends[np.linspace(0, len(ends) - 1, count).astype(int)], np.arange(count)] = 1.0
    levels = [paths > 0]
    while levels[-1].any():
        if len(levels) > MOST_LEVELS:
            return None
        reached = (graph @ (paths * levels[-1])) * (paths == 0)
        paths += reached
        levels.append(reached > 0)
    dependency = np.zeros_like(paths)
    for depth in range(len(levels) - 2, 1, -1):
        share = levels[depth] * (weight[:, None] + dependency) / np.maximum(paths, 1.0)
        dependency += levels[depth - 1] * paths * (graph @ share)
    return dependency.sum(axis=1)
