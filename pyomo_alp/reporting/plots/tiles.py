"""The triangle of weights, cut into the tiles that lie nearest to each scenario.

A design can jump as the weights change, so nothing is interpolated: a tile shows its own scenario.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import Voronoi

from pyomo_alp.arrays import Floats

_CORNERS = np.array([[0.5, np.sqrt(0.75)], [0.0, 0.0], [1.0, 0.0]])
_INSET = 1e-4  # keeps a scenario on a side apart from its mirror image


@dataclass(frozen=True)
class Tiles:
    """Points are rows of three weights that add up to 1."""

    polygons: dict[int, Floats]  # by scenario. Of scenarios with the same weights, the first has the tile.
    borders: list[tuple[int, int, Floats]]  # two scenarios, and the ends of the line between their tiles


def tile(weights: Floats) -> Tiles:
    """The Voronoi cells. With the scenarios mirrored in each side, the cells end at the triangle."""
    rows = np.unique(weights.round(5), axis=0, return_index=True)[1]
    inside = (1 - 3 * _INSET) * weights[rows] + _INSET
    mirrored = [inside + inside[:, [side]] * (1 - 3 * np.eye(3)[side]) for side in range(3)]
    diagram = Voronoi(np.vstack([inside, *mirrored]) @ _CORNERS)
    plane = np.column_stack([diagram.vertices, np.ones(len(diagram.vertices))])
    vertices = np.clip(plane @ np.linalg.inv(np.column_stack([_CORNERS, np.ones(3)])), 0, 1).round(4)
    polygons = {}
    for site, row in enumerate(rows):
        region = np.array(diagram.regions[diagram.point_region[site]])
        offset = diagram.vertices[region] - diagram.points[site]
        polygons[int(row)] = vertices[region[np.argsort(np.arctan2(offset[:, 1], offset[:, 0]))]]
    borders = [
        (int(rows[one]), int(rows[other]), vertices[ends])
        for (one, other), ends in zip(diagram.ridge_points, diagram.ridge_vertices, strict=True)
        if max(one, other) < len(rows)
    ]
    return Tiles(polygons, borders)
