"""The adaptive group lasso that turns KNOVAS into KNOVAS*."""

import dataclasses

import numpy as np

from screenkit._threads import checkpoint
from screenkit._types import Array
from screenkit.solvers.hard_threshold import (
    MAX_DOUBLINGS,
    SUFFICIENT_GAIN,
    Solution,
    barzilai_borwein,
    row_squares,
)
from screenkit.solvers.objectives import Objective

_N_PENALTIES = 25


def group_lasso(
    objective: Objective, x: Array, coef: Array, penalty: Array, max_iter: int, tol: float
) -> tuple[Array, bool]:
    """Maximise the objective less `sum(penalty * row norms)` by proximal gradient steps from `coef`."""
    value, _, residuals = objective.evaluate(x, coef)
    value -= penalty @ np.sqrt(row_squares(coef))
    gradient, t = residuals.scores(x), objective.curvature
    for _ in range(max_iter):
        checkpoint()
        for _ in range(MAX_DOUBLINGS):
            trial = coef + gradient / t
            norms = np.sqrt(row_squares(trial))
            shrunk = np.maximum(norms - penalty / t, 0.0)
            trial *= (shrunk / np.maximum(norms, 1e-300))[:, None]
            new_value, _, residuals = objective.evaluate(x, trial)
            move = trial - coef
            moved = float(np.vdot(move, move))
            if moved <= tol * np.vdot(coef, coef):
                return trial, True
            if (new_value := new_value - penalty @ shrunk) >= value + SUFFICIENT_GAIN * t / 2 * moved:
                break
            t *= 2
        else:
            break
        after = residuals.scores(x)
        t, gradient, coef, value = barzilai_borwein(move, gradient, after, t), after, trial, new_value
    return coef, False


def refine(
    objective: Objective, start: Solution, n_given: int, p: int, weight: float, max_iter: int, tol: float
) -> Solution:
    """Shrink the kept set along a path of penalties, and return the set with the lowest EBIC at `weight`.

    A feature's penalty is inverse to its size in `start`. Each set is judged by its unpenalised fit,
    so that shrinkage of the true features is not held against the smaller sets.
    """
    if len(start.active) == n_given:
        return start
    weights = 1 / np.sqrt(np.maximum(row_squares(start.coef), 1e-300))
    weights[:n_given] = 0.0
    at_zero = objective.evaluate(start.x, np.zeros_like(start.coef))[2].scores(start.x)
    largest = max((np.sqrt(row_squares(at_zero))[n_given:] / weights[n_given:]).max(), 1e-300)
    best, coef, last = start, start.coef, np.arange(len(start.active))
    for level in largest * np.geomspace(1e-3, 1.01, _N_PENALTIES):
        coef, converged = group_lasso(objective, start.x, coef, level * weights, max_iter, tol)
        keep = np.flatnonzero(coef.any(axis=1) | (weights == 0))
        if np.array_equal(keep, last):
            continue
        last, x = keep, start.x[keep]
        free, refitted = group_lasso(objective, x, start.coef[keep], np.zeros(len(keep)), max_iter, tol)
        value, _, residuals = objective.evaluate(x, free)
        changes = {
            "active": start.active[keep],
            "x": x,
            "coef": free,
            "residuals": residuals,
            "path": [value],
        }
        candidate = dataclasses.replace(
            start, **changes, converged=start.converged and converged and refitted
        )  # type: ignore[arg-type]
        if candidate.ebic(objective, p, weight) < best.ebic(objective, p, weight):
            best = candidate
    return best
