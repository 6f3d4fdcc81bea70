"""The likelihoods that joint screeners climb. Each feature has a row of coefficients in them.

Rows are scaled so that the squared norm of one is the mean over subjects of that feature's squared effect.
"""

import math
from typing import Protocol

import numpy as np

from screenkit._cohort import Cohort
from screenkit._memory import require_memory
from screenkit._risk_sets import RiskSets
from screenkit._smoothing import KERNELS, kernel_weights, widened
from screenkit._types import LANES, Array
from screenkit.kernels.local_likelihood import local_likelihood
from screenkit.kernels.risk_sums import expected_events
from screenkit.solvers.band import Band, Layout, coarsener
from screenkit.solvers.cox import solve_cox

RIDGE = 0.1  # on standardised features: too weak to matter, except that no refit can diverge


class Objective(Protocol):
    """What the solvers need of a likelihood."""

    width: int  # the length of a row of coefficients
    curvature: float  # the rough size of the Hessian, for a first step
    refits: bool  # whether `evaluate` moves the coefficients to their optimum
    effective_n: float  # subjects behind one coefficient, for the EBIC

    def evaluate(self, x: Array, coef: Array) -> tuple[float, Array, Band]:
        """For features `x` (k, n): the objective, the coefficients it belongs to, and their residuals."""

    def coarsen(self, residuals: Band) -> Band:
        """A band that is cheaper to multiply by, and whose norms bracket those of `residuals`."""


class LocalLikelihood:
    """The mean over subjects of the local partial likelihood at their exposure (Qu and Sun, 2021).

    `cohort` must be sorted by exposure. With `grid`, each subject stands at the nearest of that many
    equally spaced points.
    """

    refits = False

    def __init__(self, cohort: Cohort, kernel: str, bandwidth: float, grid: int | None) -> None:
        assert cohort.exposure is not None
        # The likelihood scales with 1 / unit of exposure but the EBIC's penalty does not. In this unit
        # the exposure has the spread of the paper's, which is uniform on [0, 1].
        n, unit = len(cohort), math.sqrt(12) * cohort.exposure.std(ddof=1)
        v, bandwidth = (cohort.exposure - cohort.exposure[0]) / unit, bandwidth / unit
        stand_ins = v if grid is None else np.round(v / v[-1] * (grid - 1)) / (grid - 1) * v[-1]
        self.points, counts = np.unique(stand_ins, return_counts=True)
        self.width = -(-len(counts) // LANES) * LANES
        self.roots = np.sqrt(np.pad(counts, (0, self.width - len(counts))) / n)
        points = np.pad(self.points, (0, self.width - len(counts)), "edge").reshape(-1, LANES)
        widths = widened(points.ravel(), v[cohort.event], bandwidth).reshape(points.shape)
        reach = widths * KERNELS[kernel][1]
        first, stops = (
            v.searchsorted((points - reach).min(axis=1)),
            v.searchsorted((points + reach).max(axis=1), "right"),
        )
        self.layout = Layout.covering(first, stops)
        require_memory(
            700 * self.layout.offsets[-1],
            f"knovas at {len(counts):,} exposure values of {n:,} subjects",
            "Pass grid=50 to evaluate effects at 50 values",
        )
        tile = np.repeat(np.arange(len(first)), stops - first)
        start = self.layout.offsets[tile]
        rows = np.arange(len(tile)) - start + first[tile]
        self._weights = kernel_weights(kernel, (v[rows, None] - points[tile]) / widths[tile]) / widths[tile]
        order = np.lexsort((cohort.event[rows], -cohort.time[rows], tile))
        time, event = cohort.time[rows[order]], cohort.event[rows[order]]
        closes = event & np.append((time[1:] < time[:-1]) | (tile[1:] > tile[:-1]), True)
        self._sweep = order - start, event, closes
        self.coarsen = coarsener(self.layout, self.roots, n)
        self.curvature = float(cohort.event.mean())
        self.effective_n = max(n * bandwidth, 3.0)

    def evaluate(self, x: Array, coef: Array) -> tuple[float, Array, Band]:
        """See `Objective`."""
        residuals, layout = np.empty_like(self._weights), self.layout
        value = local_likelihood(
            x, coef, self.roots, self._weights, layout.offsets, layout.first_rows, *self._sweep, residuals
        )
        return value, coef, Band(residuals, layout)


class BasisLikelihood:
    """The partial likelihood over n (Breslow), with each effect a combination of the columns of `basis`.

    `basis` (n, q) must be orthonormal under the mean over subjects; a column of ones gives constant effects.
    """

    refits = True

    def __init__(self, cohort: Cohort, basis: Array) -> None:
        self._risk_sets, self._basis = RiskSets(cohort), basis
        self.width = -(-basis.shape[1] // LANES) * LANES
        self.curvature = float(cohort.event.mean())
        self.effective_n = max(len(cohort) / basis.shape[1], 3.0)

    def evaluate(self, x: Array, coef: Array) -> tuple[float, Array, Band]:
        """See `Objective`."""
        n, q = self._basis.shape
        design = (x.T[:, :, None] * self._basis[:, None, :]).reshape(n, -1)
        fit = solve_cox(design, self._risk_sets, efron=False, ridge=RIDGE, start=coef[:, :q].ravel())
        eta = design @ fit.coef
        expected = np.empty((n, LANES))
        expected_events(
            np.exp(eta - eta.max())[:, None].repeat(LANES, axis=1), *self._risk_sets.plan, expected
        )
        residuals = (self._risk_sets.cohort.event - expected[:, 0]) / n
        coef = np.zeros_like(coef)
        coef[:, :q] = fit.coef.reshape(-1, q)
        return fit.loglik / n, coef, Band.dense(residuals[:, None] * self._basis)

    def coarsen(self, residuals: Band) -> Band:
        """See `Objective`. These few columns are cheap as they are."""
        return residuals
