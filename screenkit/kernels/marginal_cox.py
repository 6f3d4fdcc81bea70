"""One-coefficient Cox fits, eight at a time.

This is the quick path. It uses plain sums, which are accurate only while risk scores stay moderate and
the information is not tiny. A lane that leaves that region keeps NaN results, and the caller hands it
to `kernels.cox`.
"""

import numpy as np

from screenkit._types import LANES, OK, Array
from screenkit.kernels.elementary import exp, log
from screenkit.kernels.jit import helper, kernel
from screenkit.kernels.lanes import Lanes, any_lane, load, maximum, minimum, splat, sqrt, store, where
from screenkit.kernels.risk_sums import SLOTS, SOURCE, SPLIT, START, STOP, TARGET, tie_shares
from screenkit.kernels.tiles import N_USED, STATUS, standardise

COEF, SE, SIGNED_ROOT, SD = range(4)  # the rows of a result; COEF and SE are per standard deviation
WALD, LIKELIHOOD_RATIO, SCORE = range(3)
MAX_SWEEPS = 16
MAX_MOVE = 3.0  # the most that one step may change a risk score
MIN_INFORMATION = 1e-5  # per subject, for a standardised feature


@helper
def _sweep(
    z: Array,
    weight: Array,
    present: Array,
    shares: Array,
    members: Array,
    segments: Array,
    stack: Array,
    logs: bool,
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Sum over events the risk set's mean, variance, third cumulant and, if `logs`, log weight."""
    means, variances, skews, log_weights = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
    for s in range(len(segments)):
        slot = 4 * segments[s, SOURCE]
        s0, s1, s2, s3 = (
            load(stack, slot),
            load(stack, slot + 1),
            load(stack, slot + 2),
            load(stack, slot + 3),
        )
        split, stop = segments[s, SPLIT], segments[s, STOP]
        for m in range(segments[s, START], stop):
            if m == split and stop - split > 1:
                for k, value in enumerate((s0, s1, s2, s3)):
                    store(stack, 4 * SLOTS + k, value)
            x, w = load(z, members[m]), load(weight, members[m])
            wx = w * x
            s0, s1, s2, s3 = s0 + w, s1 + wx, s2 + wx * x, s3 + (wx * x) * x
        slot = 4 * segments[s, TARGET]
        store(stack, slot, s0)
        store(stack, slot + 1, s1)
        store(stack, slot + 2, s2)
        store(stack, slot + 3, s3)
        for m in range(split, stop):
            t0, t1, t2, t3 = s0, s1, s2, s3
            if stop - split > 1:
                share = load(shares, members[m])
                rest = 1.0 - share
                t0 = share * s0 + rest * load(stack, 4 * SLOTS)
                t1 = share * s1 + rest * load(stack, 4 * SLOTS + 1)
                t2 = share * s2 + rest * load(stack, 4 * SLOTS + 2)
                t3 = share * s3 + rest * load(stack, 4 * SLOTS + 3)
            counted = load(present, members[m])
            t0 = maximum(t0, 1e-300)
            inverse = counted / t0
            mean, square = t1 * inverse, t2 * inverse
            variance = square - mean * mean
            means += mean
            variances += variance
            skews += t3 * inverse - mean * (square + 2.0 * variance)
            if logs:
                log_weights += counted * log(t0)
    return means, variances, skews, log_weights


@kernel
def fit_single(
    tiles: Array,
    census: Array,
    events: Array,
    members: Array,
    segments: Array,
    efron: bool,
    statistic: int,
    out: Array,
) -> None:
    """Fit each lane by Halley's method inside a bracket, and write `out` (4, 8t). `events` lists rows."""
    n_tiles, n, _ = tiles.shape
    work = np.empty((4, n, LANES))
    z, present, weight, shares = work[0], work[1], work[2], work[3]
    stack = np.zeros((4 * SLOTS + 4, LANES))
    logs = statistic == LIKELIHOOD_RATIO
    shares_are_plain = False
    for t in range(n_tiles):
        sd, reach = standardise(tiles[t], census, t, z, present)
        active = load(census[STATUS], t) == OK
        complete = not any_lane((load(census[N_USED], t) < n) | ~active)
        if not (complete and shares_are_plain):
            tie_shares(present, members, segments, efron, shares)
        shares_are_plain = complete
        observed = splat(0.0)
        for row in events:
            observed += load(z, row)
        beta, null, low, high = splat(0.0), splat(0.0), splat(-np.inf), splat(np.inf)
        coef, se, root = splat(np.nan), splat(np.nan), splat(np.nan)
        for sweep in range(MAX_SWEEPS):
            if sweep:
                for i in range(n):
                    store(weight, i, exp(beta * load(z, i)) * load(present, i))
            means, information, slope, log_weights = _sweep(
                z, weight if sweep else present, present, shares, members, segments, stack, logs
            )
            score = observed - means
            active = active & (information > MIN_INFORMATION * n) & (abs(beta) * reach < 100.0)
            if statistic == SCORE:
                root = where(active, score / sqrt(information), root)
                break
            if sweep == 0:
                null = log_weights
            newton = score / information
            step = newton / minimum(2.0, maximum(0.5, 1.0 + 0.5 * newton * slope / information))
            # So small a step is taken unseen: extrapolating the information errs by its square.
            done = active & (abs(step) * reach < 1e-4)
            coef = where(done, beta + step, coef)
            se = where(done, 1.0 / sqrt(information + slope * step), se)
            if logs:
                ratio = maximum(2.0 * (beta * observed - log_weights + null) + score * step, 0.0)
                root = where(done, where(coef < 0.0, -1.0, 1.0) * sqrt(ratio), root)
            else:
                root = coef / se
            active = active & ~done
            if not any_lane(active):
                break
            low, high = where(score > 0.0, beta, low), where(score > 0.0, high, beta)
            trial = beta + minimum(MAX_MOVE / reach, maximum(-MAX_MOVE / reach, step))
            beta = where(active, where((trial > low) & (trial < high), trial, 0.5 * (low + high)), 0.0)
        store(out, COEF * n_tiles + t, coef)
        store(out, SE * n_tiles + t, se)
        store(out, SIGNED_ROOT * n_tiles + t, root)
        store(out, SD * n_tiles + t, sd)
