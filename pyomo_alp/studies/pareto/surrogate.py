"""Radial basis surrogates of a simulation's outputs, each in the form that predicts held-out points best."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import RBFInterpolator

from pyomo_alp.arrays import Floats
from pyomo_alp.errors import require
from pyomo_alp.studies.pareto.dominance import distances, distinct, extent, farthest

MOST_POINTS = 300  # a fit costs their cube
_STRETCH_POINTS = 90
_STRETCH_GROWTH = 1.4  # the length scales are learned again when the data have grown by this factor
_FOLDS = 4
_SMOOTHING = 1e-12


@dataclass(frozen=True)
class _Form:
    kernel: str
    degree: int
    stretched: bool  # each argument over its length scale
    logarithmic: bool


class _Fit:
    def __init__(self, form: _Form, stretch: Floats, points: Floats, values: Floats) -> None:
        self._stretch = stretch if form.stretched else np.ones_like(stretch)
        self._sign = np.sign(values[0]) if form.logarithmic else 0.0
        targets = np.log(np.abs(values)) if form.logarithmic else values
        self._top = targets.max() + 10  # keeps the exponential finite
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of a low degree, or a poor condition: the held-out error is the judge
            self._model = RBFInterpolator(
                points * self._stretch, targets, kernel=form.kernel, degree=form.degree, smoothing=_SMOOTHING
            )

    def __call__(self, points: Floats) -> Floats:
        values = self._model(points * self._stretch)
        return self._sign * np.exp(np.minimum(values, self._top)) if self._sign else values


class Surrogate:
    """Of one call: from its arguments to the outputs that the model uses."""

    def __init__(self) -> None:
        self._stretches: dict[int, Floats] = {}
        self._stretched_at = 0

    def fit(self, arguments: Floats, outputs: Floats, focus: Floats) -> None:
        """`focus` holds the arguments of the best designs, near which accuracy matters."""
        self._low, self._span = extent(arguments)
        self._varying = np.ptp(arguments, axis=0) > 0
        self._means = outputs.mean(axis=0)
        self._fits: dict[int, _Fit] = {}
        if not self._varying.any():
            return
        kept = distinct(arguments, 1e-9)
        points, outputs = self._scaled(arguments[kept]), outputs[kept]
        nearness = distances(points, self._scaled(focus)).min(axis=1)
        if len(points) >= _STRETCH_GROWTH * self._stretched_at:
            self._stretches, self._stretched_at = {}, len(points)
        few, many = _informative(points, nearness, _STRETCH_POINTS), _informative(points, nearness, MOST_POINTS)
        for output in np.flatnonzero(np.ptp(outputs, axis=0) > 0):
            if len(self._stretches.get(output, ())) != points.shape[1]:
                self._stretches[output] = _stretch(points[few], outputs[few, output])
            self._fits[output] = _best_fit(self._stretches[output], points[many], outputs[many, output], nearness[many])

    def _scaled(self, arguments: Floats) -> Floats:
        return ((arguments - self._low) / self._span)[:, self._varying]

    def __call__(self, arguments: Floats) -> Floats:
        outputs = np.tile(self._means, (len(arguments), 1))
        for output, fit in self._fits.items():
            outputs[:, output] = fit(self._scaled(arguments))
        return outputs


def _informative(points: Floats, nearness: Floats, count: int) -> Any:
    """At most `count` rows: two thirds spread over those nearest the front, and the rest over all."""
    if len(points) <= count:
        return np.arange(len(points))
    near = np.argsort(nearness, kind="stable")[: max(2 * len(points) // 3, count)]
    near = near[farthest(points[near], points[:0], 2 * count // 3)]
    return np.r_[near, farthest(points, points[near], count - len(near))]


def _stretch(points: Floats, values: Floats) -> Floats:
    """How much each argument matters, as the inverse length scales of a Gaussian process. The largest is 1."""
    processes = require("sklearn.gaussian_process", "pareto")
    kernels = processes.kernels
    lengths = np.full(points.shape[1], math.sqrt(points.shape[1]))
    kernel = kernels.ConstantKernel(1.0, (1e-2, 1e4)) * kernels.Matern(lengths, (3e-2, 1e2), nu=2.5)

    def climb(objective: Any, start: Floats, bounds: Floats) -> tuple[Floats, float]:
        from scipy.optimize import minimize

        found = minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"maxfun": 25})
        return found.x, found.fun

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # an argument that does not matter ends at its bound
        process = processes.GaussianProcessRegressor(kernel, alpha=1e-5, optimizer=climb, normalize_y=True)
        lengths = np.atleast_1d(process.fit(points, values).kernel_.k2.length_scale)
    return lengths.min() / lengths


def _best_fit(stretch: Floats, points: Floats, values: Floats, nearness: Floats) -> _Fit:
    """Judged by cross-validation on the half of the points that is nearest the front."""
    count, size = points.shape
    judges = np.argsort(nearness, kind="stable")[: max(count // 2, min(count, 12))]
    folds = [judges[k::_FOLDS] for k in range(min(_FOLDS, len(judges)))]
    one_sign = bool((values > 0).all() or (values < 0).all())
    wide = one_sign and np.abs(values).max() > 3 * np.abs(values).min()

    def error(form: _Form) -> float:
        if math.comb(size + form.degree, size) >= count - len(folds[0]):
            return math.inf
        total = 0.0
        for fold in folds:
            rest = np.delete(np.arange(count), fold)
            try:
                total += np.abs(_Fit(form, stretch, points[rest], values[rest])(points[fold]) - values[fold]).sum()
            except np.linalg.LinAlgError:  # the points lie on a surface, as under an equality
                return math.inf
        return total if math.isfinite(total) else math.inf

    forms = [
        _Form(kernel, degree, stretched, logarithmic)
        for kernel, degree in (("cubic", 1), ("quintic", 2), ("linear", 0))
        for stretched in (False, True)
        for logarithmic in (False, True)[: 1 + wide]
    ]
    errors = [error(form) for form in forms]
    best = forms[int(np.argmin(errors))] if min(errors) < math.inf else _Form("linear", 0, False, False)
    return _Fit(best, stretch, points, values)
