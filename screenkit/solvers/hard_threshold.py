"""Iterative groupwise hard thresholding: Algorithm 1 of Qu and Sun (2021)."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from screenkit._design import Design
from screenkit._threads import checkpoint
from screenkit._types import Array
from screenkit.solvers.band import Band
from screenkit.solvers.objectives import Objective

SUFFICIENT_GAIN = 1e-5
MAX_DOUBLINGS = 60
_MOST_FETCHED = 256  # with more candidates than this, an exact pass over Z costs less than fetching them


@dataclasses.dataclass
class Solution:
    """Kept columns `active`, with their values `x` and coefficients `coef` a row each."""

    active: Array
    x: Array
    coef: Array
    residuals: Band
    path: list[float]  # the objective at the start and after each iteration
    t: float  # the last inverse step size
    converged: bool = False

    def ebic(self, objective: Objective, p: int, weight: float = 1.0) -> float:
        """The extended BIC of the paper's Section 5.2, with its penalty times `weight`."""
        each = weight * math.log(objective.effective_n) / objective.effective_n * math.log(p) / 3
        return each * len(self.active) - self.path[-1]


def row_squares(rows: Array) -> Array:
    """The squared norm of each row."""
    return np.asarray(np.einsum("ij,ij->i", rows, rows))


def barzilai_borwein(move: Array, gradient_before: Array, gradient_after: Array, fallback: float) -> float:
    """The curvature along the last move, as the next inverse step size."""
    bend = float(np.vdot(move, gradient_before - gradient_after))
    return bend / float(np.vdot(move, move)) if bend > 1e-300 else fallback


def _strongest(
    design: Design, residuals: Band, coarse: Band, taken: Array, count: int, floor: float, n_threads: int
) -> tuple[Array, Array, Array]:
    """The columns outside `taken` that may be among the `count` largest squared score norms above `floor`.

    Returns them with their values and scores. Cheap bounds rule out nearly all of Z; what passes is exact.
    """
    for band in (coarse, residuals):
        lower, excess = design.map(band.norms, n_threads)
        lower = np.where(design.usable, lower, -np.inf)
        lower[taken] = -np.inf
        upper = (lower + excess) * (1 + 1e-9)
        columns = np.flatnonzero(upper > floor)
        if len(columns) > count:
            bar = lower.max() if count == 1 else np.partition(lower[columns], -count)[-count]
            columns = columns[upper[columns] >= bar]
        if len(columns) <= count + _MOST_FETCHED:
            break
    else:  # a crowd of equal columns
        columns = np.sort(columns[np.argsort(-lower[columns], kind="stable")[:count]])
    x = design.columns(columns)
    return columns, x, residuals.scores(x)


def hard_threshold(
    objective: Objective,
    design: Design,
    k: int,
    given: Array,
    noise: Design | None,
    max_iter: int,
    tol: float,
    n_threads: int = 1,
    report: Callable[[int], None] = lambda iteration: None,
) -> Solution:
    """Maximise `objective` over at most `k` columns of `design`, which include `given`.

    With `noise`, a column is kept only while it outdoes the step that any noise column would take.
    """
    x = design.columns(given)
    value, coef, residuals = objective.evaluate(x, np.zeros((len(given), objective.width)))
    state = Solution(given, x, coef, residuals, [value], objective.curvature)
    gradient, t = residuals.scores(x), objective.curvature
    for iteration in range(max_iter):
        checkpoint()
        report(iteration)
        coarse, floor = objective.coarsen(state.residuals), 0.0
        if noise is not None:
            floor = row_squares(
                _strongest(noise, state.residuals, coarse, given[:0], 1, 0.0, n_threads)[2]
            ).max(initial=0.0)
        columns, x, scores = _strongest(design, state.residuals, coarse, state.active, k, floor, n_threads)
        pool, x, gradient = (
            np.concatenate([state.active, columns]),
            np.concatenate([state.x, x]),
            np.concatenate([gradient, scores]),
        )
        coef = np.concatenate([state.coef, np.zeros_like(scores)])
        norm = float(np.vdot(coef, coef))
        if objective.refits:  # a refit repairs a long step, so at fixed k try bold exchanges first
            t = objective.curvature / (16 if noise is None else 1)

        tried = None
        for _ in range(MAX_DOUBLINGS):
            trial = coef + gradient / t
            sizes = row_squares(trial)
            sizes[: len(given)] = np.inf
            keep = np.flatnonzero(sizes > floor / t**2)
            if len(keep) > k:
                keep = np.sort(keep[np.argsort(-sizes[keep], kind="stable")[:k]])
            if objective.refits and np.array_equal(keep, np.arange(len(state.active))):
                state.t, state.converged = t, True
                return state
            if not (objective.refits and tried is not None and np.array_equal(keep, tried)):
                value, kept, residuals = objective.evaluate(
                    x[keep], (coef if objective.refits else trial)[keep]
                )
                move = -coef
                move[keep] += kept
                moved = float(np.vdot(move, move))
                if value >= state.path[-1] + SUFFICIENT_GAIN * t / 2 * moved:
                    break
                if moved <= tol * norm and not objective.refits:  # only steps too short to matter are left
                    state.converged = True
                    return state
            t, tried = 2 * t, keep
        else:
            state.converged = objective.refits  # no exchange helps, and the kept set is at its optimum
            return state

        state = Solution(pool[keep], x[keep], kept, residuals, [*state.path, value], t)
        if moved <= tol * norm and not objective.refits:
            state.converged = True
            return state
        after = residuals.scores(x)
        t, gradient = barzilai_borwein(move, gradient, after, t), after[keep]
    return state
