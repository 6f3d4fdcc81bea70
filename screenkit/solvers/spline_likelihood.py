"""The penalised partial likelihood of soft-thresholded spline effects (Yang, Kang and Li)."""

import numpy as np

from screenkit._splines import spline_basis
from screenkit._threads import run_tasks
from screenkit._types import LANES, Array
from screenkit.kernels.time_varying import PASS, chain_rule, varying_sweep

SMOOTHING = 0.001  # the paper's eta
_TASK_WORK = 2 * 10**7  # event-subject pairs times moments in a task: some milliseconds


def soft_threshold(theta: Array, alpha: Array) -> Array:
    """Move `theta` toward zero by `alpha`, stopping at exactly zero."""
    return np.asarray(theta - np.clip(theta, -alpha, alpha))


def smooth_threshold(theta: Array, alpha: Array, eta: float) -> tuple[Array, Array, Array]:
    """The arctan smoothing of `soft_threshold`, and its first two derivatives."""
    above, below = (theta - alpha) / eta, (theta + alpha) / eta
    angle_above, angle_below = np.arctan(above), np.arctan(below)
    near_above, near_below = 1 / (1 + above * above), 1 / (1 + below * below)
    value = theta + eta / np.pi * (above * angle_above - below * angle_below)
    slope = 1 + (angle_above - angle_below + above * near_above - below * near_below) / np.pi
    return value, slope, 2 / (np.pi * eta) * (near_above * near_above - near_below * near_below)


class EventSweep:
    """A cohort with features `x`, sorted for `kernels.time_varying`. `times` lists its steps, latest first."""

    def __init__(self, time: Array, event: Array, x: Array, efron: bool, n_threads: int = 1) -> None:
        order = np.lexsort((event, -time))
        self.all_times, x, self.efron, self.n_threads = time, x[order], efron, n_threads
        (n, self.k), (a, b) = x.shape, np.tril_indices(x.shape[1])
        width = 1 + self.k + len(a)
        self._table = np.hstack([np.ones((n, 1)), x, x[:, a] * x[:, b], np.zeros((n, -width % PASS))])
        times, self.counts = np.unique(-time[event], return_counts=True)
        self.times, self._stops = -times, (-time[order]).searchsorted(times, "right")
        self._splits = self._stops - self.counts
        work = self._stops.cumsum() * (width + 16)
        n_tasks = 1 if work[-1] < _TASK_WORK else -(-work[-1] // (_TASK_WORK * n_threads)) * n_threads
        cuts = work.searchsorted(np.arange(n_tasks) * work[-1] / n_tasks) // LANES * LANES
        self._cuts = np.append(np.unique(cuts), len(times))

    def __call__(self, beta: Array) -> tuple[Array, Array, Array]:
        """The `terms`, `score` and `information` of each step, for coefficients `beta` (steps, k)."""
        m, k = beta.shape
        beta, results = np.ascontiguousarray(beta), (np.empty((m, 2)), np.empty((m, k)), np.empty((m, k, k)))

        def task(index: int) -> None:
            span = slice(self._cuts[index], self._cuts[index + 1])
            terms, score, information = (result[span] for result in results)
            varying_sweep(
                self._table,
                self._splits[span],
                self._stops[span],
                beta[span],
                self.efron,
                terms,
                score,
                information,
            )

        run_tasks(task, len(self._cuts) - 1, self.n_threads)
        return results


class SplineLikelihood:
    """The objective in the spline coefficients, which are flattened from (k features, q splines).

    With `alpha`, effects are the smoothed threshold of the splines, and the paper's ridge applies.
    `stiffness` weighs, for each feature, half the sum of squared differences of its coefficients.
    """

    def __init__(
        self, sweep: EventSweep, breaks: Array, alpha: Array | None, stiffness: Array, eta: float = SMOOTHING
    ) -> None:
        self.sweep, self.alpha, self.eta = sweep, alpha, eta
        self.basis = spline_basis(sweep.times, breaks)
        q = self.basis.shape[1]
        self._first = np.clip(breaks.searchsorted(sweep.times, "right") - 1, 0, q - 4)
        self._nonzero = np.take_along_axis(self.basis, self._first[:, None] + np.arange(4), axis=1)
        differences = np.diff(np.eye(q), axis=0)
        self.roughness = differences.T @ differences
        self.penalty = np.kron(np.diag(stiffness), self.roughness)
        if alpha is not None:
            everyone = spline_basis(sweep.all_times, breaks)
            self.penalty += np.kron(np.eye(sweep.k), 2 / len(everyone) ** 2 * everyone.T @ everyone)

    def effects(self, gamma: Array) -> Array:
        """The effects at each step, with exact zeros."""
        theta = self.basis @ gamma.reshape(self.sweep.k, -1).T
        return theta if self.alpha is None else soft_threshold(theta, self.alpha)

    def __call__(self, gamma: Array) -> tuple[float, Array, Array]:
        """The penalised, smoothed log likelihood, its gradient, and minus its Hessian."""
        k, q = self.sweep.k, self.basis.shape[1]
        beta = self.basis @ gamma.reshape(k, q).T
        slope, bend = np.ones_like(beta), np.zeros_like(beta)
        if self.alpha is not None:
            beta, slope, bend = smooth_threshold(beta, self.alpha, self.eta)
        terms, score, information = self.sweep(beta)
        gradient, hessian = np.zeros((k, q)), np.zeros((k, q, k, q))
        chain_rule(self._nonzero, self._first, slope, bend, score, information, gradient, hessian)
        pull = self.penalty @ gamma
        value = float(terms[:, 0].sum() - gamma @ pull / 2)
        return value, gradient.ravel() - pull, hessian.reshape(k * q, k * q) + self.penalty
