"""qasis as a linear programme, solved by SciPy's HiGHS."""

import numpy as np
from scipy.interpolate import BSpline
from scipy.optimize import linprog

from tests.reference.curves import censoring_before, kaplan_meier


def qasis(X, delta, z, quantile=0.5, df=3):
    """The score and the minimal loss; NaNs if the quantile is not reached."""
    marginal = next((t for t in np.unique(X) if kaplan_meier(X, delta, t) <= 1 - quantile + 1e-12), None)
    if marginal is None:
        return np.nan, np.nan
    inner = np.unique(np.quantile(z, np.arange(1, df - 2) / (df - 2)))
    inner = inner[(inner > z.min()) & (inner < z.max())]
    basis = BSpline.design_matrix(z, np.r_[[z.min()] * 4, inner, [z.max()] * 4], 3).toarray()
    _, singular, directions = np.linalg.svd(basis[delta], full_matrices=False)
    kept = singular > 1e-13
    basis = basis @ directions[kept].T / singular[kept]
    weight = np.array([1 / censoring_before(X, delta, t) for t in X[delta]])
    m, k = basis[delta].shape
    solution = linprog(
        np.r_[np.zeros(k), quantile * weight, (1 - quantile) * weight],
        A_eq=np.hstack([basis[delta], np.eye(m), -np.eye(m)]),
        b_eq=X[delta],
        bounds=[(None, None)] * k + [(0, None)] * (2 * m),
        method="highs",
    )
    return np.mean((basis @ solution.x[:k] - marginal) ** 2), solution.fun
