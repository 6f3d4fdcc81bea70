"""P-values and q-values. SciPy is imported on use, because that takes longer than most screens."""

import numpy as np

from screenkit._types import Array


def normal_p_values(z: Array) -> Array:
    """Two-sided p-values of standard normal statistics."""
    from scipy.special import ndtr

    return np.asarray(2 * ndtr(-abs(z)))


def q_values(p_values: Array) -> Array:
    """Benjamini-Hochberg adjusted p-values, over the features that have a p-value."""
    from scipy.stats import false_discovery_control

    tested, q = ~np.isnan(p_values), np.full(len(p_values), np.nan)
    if tested.any():
        q[tested] = false_discovery_control(p_values[tested])
    return q
