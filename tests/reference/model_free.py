"""ks, ipod, sii and cris for one complete column."""

import math
from fractions import Fraction

import numpy as np

from tests.reference.curves import censoring_before, kaplan_meier, mid_ranks


def slicings(z, slices=None, min_slice=5, categorical=False):
    """For each slicing, the masks of its slices that are large enough."""
    n = len(z)
    counts = slices or range(3, max(3, math.floor(math.log(n))) + 1)
    if categorical or len(set(z)) <= max(4, *counts):
        labelings = [z]
    else:
        labelings = [np.array([L * int(2 * r - 1) // (2 * n) for r in mid_ranks(z)]) for L in counts]
    return [[labels == s for s in set(labels) if np.sum(labels == s) >= min_slice] for labels in labelings]


def mean_gap(curve_of, z, **slicing):
    gaps = []
    for groups in slicings(z, **slicing):
        curves = [np.array(curve_of(group)) for group in groups]
        gaps.append(max((np.max(abs(a - b), initial=0) for a in curves for b in curves), default=0.0))
    return np.mean(gaps)


def ks(X, delta, z, tau=np.inf, **slicing):
    times = np.unique(X[tau >= X])
    return mean_gap(lambda group: [kaplan_meier(X[group], delta[group], t) for t in times], z, **slicing)


def ipod(X, delta, z, gamma=1.0, bandwidth=0.1, time_scale="quantile", **slicing):
    scaled = X / np.quantile(X, 0.9) if time_scale == "quantile" else mid_ranks(X) / len(X)
    grid = (np.arange(100) + 0.5) / 100

    def integral(group):
        density, before = np.zeros(100), 1.0
        for t in np.unique(scaled[group & delta]):
            after = kaplan_meier(scaled[group], delta[group], t)
            u = (grid - t) / bandwidth
            density += (before - after) * 15 / 16 * (1 - u**2) ** 2 * (abs(u) < 1) / bandwidth
            before = after
        return np.cumsum(density**gamma) / 100

    return mean_gap(integral, z, **slicing)


def sii(X, delta, z, n_cuts=9, min_slice=5, weight=lambda t, c: 1.0):
    position = [Fraction(int(2 * r - 1), 2 * len(z)) for r in mid_ranks(z)]
    everyone = {t: kaplan_meier(X, delta, t) for t in X[delta]}
    total = 0.0
    for k in range(1, n_cuts + 1):
        c = Fraction(k, n_cuts + 1)
        group = np.array([place >= c for place in position])
        if group.sum() >= min_slice:
            curve = {t: kaplan_meier(X[group], delta[group], t) for t in everyone}
            total += np.mean([weight(t, float(c)) * abs(curve[t] - everyone[t]) for t in X[delta]])
    return total / n_cuts


def cris(X, delta, z, centre="null"):
    n, total = len(X), 0.0
    for k in np.flatnonzero(delta):
        term = np.sign(z - z[k]) / 2 if centre == "null" else z > z[k]
        total += np.sum((X[k] < X) * term) / censoring_before(X, delta, X[k]) ** 2
    return abs(total / (n * (n - 1)) - (0.25 if centre == "quarter" else 0.0))
