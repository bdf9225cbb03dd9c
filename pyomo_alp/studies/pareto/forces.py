"""MO-ASMO's samples for exploitation: a force-directed layout near the predicted Pareto set."""

from __future__ import annotations

import math
import warnings

import numpy as np
from scipy.cluster.vq import kmeans2

from pyomo_alp.arrays import Floats

# The constants of the authors' code.
SPRING, REST_LENGTH, REPULSION, DAMPING = 2.0, 1.25 / math.e, 1e-6, 1.1
_OUTERMOST = 0.2  # the share of base points that are the farthest from the set's centroid
_STEPS = 500
_AT_REST = 1e-6
_NEAREST = 1e-3  # bounds the forces


def base_points(pareto_set: Floats, count: int, random: np.random.Generator) -> Floats:
    """The set's outermost points, and the centroids of its clusters."""
    points = np.unique(pareto_set, axis=0)
    if len(points) <= count:
        return points
    outermost = round(_OUTERMOST * count)
    far = np.argsort(-np.linalg.norm(points - points.mean(axis=0), axis=1))[:outermost]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # an empty cluster keeps its first point, which will do
        centroids, _ = kmeans2(points, points[random.choice(len(points), count - outermost, False)], minit="matrix")
    return np.vstack([points[far], centroids])


def laid_out(bases: Floats, pareto_set: Floats, random: np.random.Generator) -> Floats:
    """One point a base: on a logarithmic spring to it, and repelled by every point of the set. All in the unit cube."""
    position = bases + 0.1 * random.choice([-1.0, 1.0], bases.shape) * np.maximum(bases, _NEAREST)
    velocity = np.zeros_like(position)
    for iteration in range(1, _STEPS + 1):
        towards, away = bases - position, position[:, None] - pareto_set
        length = np.maximum(np.linalg.norm(towards, axis=1, keepdims=True), _NEAREST)
        apart = np.maximum(np.linalg.norm(away, axis=2, keepdims=True), _NEAREST)
        force = SPRING * np.log(length / REST_LENGTH) * towards / length + REPULSION * (away / apart**3).sum(axis=1)
        step = 1 / (1 + math.log(iteration))
        velocity = (velocity + force * step) / DAMPING
        position += velocity * step
        if np.abs(velocity).max(initial=0.0) < _AT_REST:
            break
    return position
