"""The kernel-weighted partial likelihood at eight neighbouring exposure values a tile.

Subjects are sorted by exposure, so the window of a tile of points is a run of rows. Arrays with a
value per row and point are stored as a *band* (see `kernels.score_matrix`).
"""

import numpy as np

from screenkit._types import LANES, Array
from screenkit.kernels.elementary import exp, log
from screenkit.kernels.jit import kernel
from screenkit.kernels.lanes import load, maximum, splat, store, total, where


@kernel
def local_likelihood(
    x: Array,
    coef: Array,
    roots: Array,
    weights: Array,
    offsets: Array,
    first_rows: Array,
    order: Array,
    event: Array,
    closes: Array,
    residuals: Array,
) -> float:
    """Return the mean local log likelihood, and write the band of weighted martingale `residuals`.

    `x` is (k, n). `roots` holds the root of each point's share of the subjects, and `coef` (k, points)
    the coefficients times `roots`: then plain norms of `coef` average over subjects, and the gradient
    in `coef` is `x` times `residuals`. `weights` is the band of kernel weights. For each tile, `order`
    lists its rows latest first with tied events last; `event` and `closes` (the end of a tie with
    events) are in that order.
    """
    k, n = x.shape
    n_tiles = len(first_rows)
    eta, risk, hazard, beta = (
        np.empty((n, LANES)),
        np.empty((n, LANES)),
        np.empty((n, LANES)),
        np.empty((k, LANES)),
    )
    objective = splat(0.0)
    for t in range(n_tiles):
        base, size, root = offsets[t], offsets[t + 1] - offsets[t], load(roots, t)
        for a in range(k):
            store(beta, a, where(root > 0.0, load(coef, a * n_tiles + t) / root, 0.0))
        top = splat(-1e300)
        for i in range(size):
            value, row = splat(0.0), np.uint64(first_rows[t] + i)
            for a in range(k):
                value += x[a, row] * load(beta, a)
            store(eta, i, value)
            top = maximum(where(load(weights, base + i) > 0.0, value, top), top)
        for i in range(size):
            store(risk, i, load(weights, base + i) * exp(load(eta, i) - top))

        at_risk, tied, loglik = splat(1e-305), splat(0.0), splat(0.0)
        for j in range(base, base + size):
            i = order[j]
            at_risk += load(risk, i)
            if event[j]:
                weight = load(weights, base + i)
                tied += weight
                loglik += where(weight > 0.0, weight * (load(eta, i) - top), 0.0)
                if closes[j]:
                    loglik -= tied * log(at_risk)
                    store(hazard, i, tied / at_risk)
                    tied = splat(0.0)
        objective += loglik * root * root

        cumulative, scale = splat(0.0), root / n
        for j in range(base + size - 1, base - 1, -1):
            i = order[j]
            if closes[j]:
                cumulative += load(hazard, i)
            observed = load(weights, base + i) if event[j] else splat(0.0)
            store(residuals, base + i, scale * (observed - load(risk, i) * cumulative))
    return total(objective) / n
