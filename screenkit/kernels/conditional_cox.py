"""Cox fits of shared covariates plus one feature a lane.

Like `kernels.marginal_cox`, this is the quick path, with the same results and the same rule: a lane in
numerical trouble keeps NaN and goes to `kernels.cox`.
"""

import numpy as np

from screenkit._types import LANES, OK, Array
from screenkit.kernels.elementary import exp, log
from screenkit.kernels.jit import helper, kernel
from screenkit.kernels.lanes import Lanes, Mask, any_lane, load, maximum, minimum, splat, sqrt, store, where
from screenkit.kernels.marginal_cox import (
    COEF,
    LIKELIHOOD_RATIO,
    MAX_MOVE,
    MAX_SWEEPS,
    MIN_INFORMATION,
    SCORE,
    SD,
    SE,
    SIGNED_ROOT,
    WALD,
)
from screenkit.kernels.risk_sums import SLOTS, SPLIT, STOP, risk_sums, spread, tie_shares
from screenkit.kernels.tiles import N_USED, STATUS, standardise


@helper
def _derivatives(
    x: Array,
    offset: Array,
    beta: Array,
    work: Array,
    means: Array,
    sums: Array,
    stack: Array,
    events: Array,
    steps: Array,
    members: Array,
    segments: Array,
    logs: bool,
    system: Array,
) -> Lanes:
    """Write the information's lower triangle and, as a last row, the score into `system`.

    Returns the log likelihood if `logs`. `steps` gives the segment of each of `events`.
    """
    present, shares, weight, scratch, expected = work[0], work[1], work[2], work[3], work[4]
    others, tied = sums[0], sums[1]
    k, n, n_events = len(x), len(offset), len(events)
    for i in range(n):
        eta = splat(offset[i])
        for a in range(k):
            eta += load(beta, a) * load(x, a * n + i)
        store(scratch, i, eta)
    for i in range(n):
        store(weight, i, exp(load(scratch, i)) * load(present, i))
    risk_sums(weight, members, segments, stack, others, tied)
    inverse, loglik = means[k], splat(0.0)
    for e in range(n_events):
        risk = maximum(load(others, steps[e]) + load(shares, events[e]) * load(tied, steps[e]), 1e-300)
        store(inverse, e, load(present, events[e]) / risk)
        if logs:
            loglik += load(present, events[e]) * (load(scratch, events[e]) - log(risk))
    e = 0
    for s in range(len(segments)):
        whole, shared = splat(0.0), splat(0.0)
        for m in range(segments[s, SPLIT], segments[s, STOP]):
            whole += load(inverse, e)
            shared += load(inverse, e) * load(shares, members[m])
            e += 1
        store(others, s, whole)
        store(tied, s, shared)
    spread(others, tied, members, segments, stack, expected)
    for a in range(k):
        for i in range(n):
            store(scratch, i, load(weight, i) * load(x, a * n + i))
        risk_sums(scratch, members, segments, stack, others, tied)
        score = splat(0.0)
        for e in range(n_events):
            row = events[e]
            mean = (load(others, steps[e]) + load(shares, row) * load(tied, steps[e])) * load(inverse, e)
            store(means, a * n_events + e, mean)
            score += load(present, row) * load(x, a * n + row) - mean
        store(system, k * k + a, score)
        for b in range(0, a + 1, 2):  # two entries a pass, so that neither sum waits on its own latency
            c = min(b + 1, a)
            first, second = splat(0.0), splat(0.0)
            for i in range(n):
                term = load(scratch, i) * load(expected, i)
                first += term * load(x, b * n + i)
                second += term * load(x, c * n + i)
            for e in range(n_events):
                mean = load(means, a * n_events + e)
                first -= mean * load(means, b * n_events + e)
                second -= mean * load(means, c * n_events + e)
            store(system, a * k + b, first)
            store(system, a * k + c, second)
    return loglik


@helper
def _solve(system: Array, k: int, n_free: int, floor: float, step: Array) -> Mask:
    """Factor `system` in place and write the Newton `step` of the first `n_free` coefficients.

    The last row becomes the whitened score. Returns the lanes whose pivots all exceed `floor`.
    """
    sound = splat(0.0) == 0.0
    for b in range(k):
        for a in range(b, k + 1):
            value = load(system, a * k + b)
            for c in range(b):
                value -= load(system, a * k + c) * load(system, b * k + c)
            if a == b:
                sound = sound & (value > floor)
            store(system, a * k + b, sqrt(value) if a == b else value / load(system, b * k + b))
    for b in range(k - 1, -1, -1):
        value = load(system, k * k + b)
        for a in range(b + 1, k):
            value -= load(system, a * k + b) * load(step, a)
        store(step, b, value / load(system, b * k + b) if b < n_free else splat(0.0))
    return sound


@kernel
def fit_conditional(
    tiles: Array,
    census: Array,
    covariates: Array,
    offset: Array,
    null_coef: Array,
    events: Array,
    steps: Array,
    members: Array,
    segments: Array,
    efron: bool,
    statistic: int,
    out: Array,
) -> None:
    """Fit standardised `covariates` (q, n) and each lane from `null_coef`; write `out` (4, 8t)."""
    n_tiles, n, _ = tiles.shape
    q, k = len(covariates), len(covariates) + 1
    work, means = np.empty((5, n, LANES)), np.empty((k + 1, len(events), LANES))
    sums, stack = np.empty((2, len(segments), LANES)), np.empty((SLOTS, LANES))
    system, vectors = np.empty(((k + 1) * k, LANES)), np.zeros((3, k, LANES))
    beta, step, reach = vectors[0], vectors[1], vectors[2]
    x = np.empty((k, n, LANES))
    for a in range(q):
        for i in range(n):
            store(x, a * n + i, covariates[a, i])
            store(reach, a, maximum(abs(covariates[a, i]), load(reach, a)))
    logs = statistic == LIKELIHOOD_RATIO
    for t in range(n_tiles):
        sd, own_reach = standardise(tiles[t], census, t, x[q], work[0])
        store(reach, q, own_reach)
        tie_shares(work[0], members, segments, efron, work[1])
        for a in range(k):
            store(beta, a, null_coef[a] if a < q else 0.0)
        usable = load(census[STATUS], t) == OK
        null, loglik, whitened, se = splat(0.0), splat(0.0), splat(np.nan), splat(np.nan)
        # A lane with gaps has a null fit of its own, which the other two statistics start from.
        own_null = statistic != WALD and any_lane(load(census[N_USED], t) < n)
        for n_free in range(q if own_null or statistic == SCORE else k, q + 1 + (statistic != SCORE)):
            active, usable = usable, splat(0.0) > 0.0
            for sweep in range(MAX_SWEEPS):
                value = _derivatives(
                    x,
                    offset,
                    beta,
                    work,
                    means,
                    sums,
                    stack,
                    events,
                    steps,
                    members,
                    segments,
                    logs,
                    system,
                )
                if sweep == 0:
                    null = value
                active = active & _solve(system, k, n_free, MIN_INFORMATION * n, step)
                move, size = splat(0.0), splat(0.0)
                for a in range(k):
                    move += abs(load(step, a)) * load(reach, a)
                    size += abs(load(beta, a)) * load(reach, a)
                done = active & (move < 1e-7)
                loglik, whitened = where(done, value, loglik), where(done, load(system, k * k + q), whitened)
                se = where(done, 1.0 / load(system, q * k + q), se)
                damping = minimum(MAX_MOVE / move, 1.0)
                for a in range(k):
                    store(beta, a, load(beta, a) + where(active, damping * load(step, a), 0.0))
                usable, active = usable | done, active & ~done & (size < 100.0)
                if not any_lane(active):
                    break
        coef = load(beta, q)
        root = whitened if statistic == SCORE else coef / se
        if logs:
            root = where(coef < 0.0, -1.0, 1.0) * sqrt(maximum(2.0 * (loglik - null), 0.0))
        store(out, COEF * n_tiles + t, coef)
        store(out, SE * n_tiles + t, se)
        store(out, SIGNED_ROOT * n_tiles + t, where(usable, root, np.nan))
        store(out, SD * n_tiles + t, sd)
