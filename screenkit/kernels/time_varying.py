"""The partial likelihood when coefficients change with time.

Every event time has coefficients of its own, so no running sum carries over and the work is
events x subjects. Eight event times share the lanes, and subjects pass in short runs, so nothing of
that size is ever held. Subjects are sorted latest first with tied events last: the risk set of a
step is the rows before `stops[step]`, and its events are those from `splits[step]` on.
"""

import math

import numpy as np

from screenkit._types import LANES, Array
from screenkit.kernels.elementary import exp
from screenkit.kernels.jit import helper, kernel
from screenkit.kernels.lanes import Lanes, load, maximum, splat, store, where

PASS = 4  # moments that share one pass over a run; the table's width is a multiple of it
_GROUP = 3  # features that share one pass; `beta` is padded with zeros to a multiple of it
_RUN = 128


@helper
def _sum_rows(
    table: Array, beta: Array, stop: Lanes, shortest: int, longest: int, weight: Array, sums: Array
) -> Lanes:
    """Sum the rows of `table` before `stop`, weighted by exp(risk score - top); return top."""
    sums[:] = 0.0
    top = splat(-1e300)
    for start in range(0, longest, _RUN):
        run = table[start : min(start + _RUN, longest)]
        for a in range(0, len(beta), _GROUP):
            column, b0, b1, b2 = np.uint64(a + 1), load(beta, a), load(beta, a + 1), load(beta, a + 2)
            for i in range(len(run)):
                eta = (
                    run[i, column] * b0
                    + run[i, column + np.uint64(1)] * b1
                    + run[i, column + np.uint64(2)] * b2
                )
                store(weight, i, eta + load(weight, i) if a else eta)
        for i in range(max(shortest - start, 0), len(run)):
            store(weight, i, maximum(load(weight, i) - where(stop > start + i, 0.0, np.inf), -1e300))
        previous = top
        for i in range(len(run)):
            top = maximum(load(weight, i), top)
        for i in range(len(run)):
            store(weight, i, exp(maximum(load(weight, i) - top, -600.0)))
        shrink = exp(maximum(previous - top, -600.0))
        for m in range(0, table.shape[1], PASS):
            column = np.uint64(m)
            s0, s1, s2, s3 = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
            for i in range(len(run)):
                w = load(weight, i)
                s0 += run[i, column] * w
                s1 += run[i, column + np.uint64(1)] * w
                s2 += run[i, column + np.uint64(2)] * w
                s3 += run[i, column + np.uint64(3)] * w
            store(sums, m, load(sums, m) * shrink + s0)
            store(sums, m + 1, load(sums, m + 1) * shrink + s1)
            store(sums, m + 2, load(sums, m + 2) * shrink + s2)
            store(sums, m + 3, load(sums, m + 3) * shrink + s3)
    return top


@kernel
def varying_sweep(
    table: Array,
    splits: Array,
    stops: Array,
    beta: Array,
    efron: bool,
    terms: Array,
    score: Array,
    information: Array,
) -> None:
    """For each step, with coefficients `beta` (steps, k), write its `score` (k) and `information` (k, k).

    A row of `table` is 1, the k features, and their products (a, b) for b <= a. `terms` receives each
    step's log likelihood and the log of the baseline hazard's jump.
    """
    n_steps, k = beta.shape
    width = table.shape[1]
    weight, sums, lanes = np.empty((_RUN, LANES)), np.empty((width, LANES)), np.empty((2, LANES))
    coefs = np.zeros(((k + _GROUP - 1) // _GROUP * _GROUP, LANES))
    tied, mean = np.empty(width), np.empty(k)
    for first in range(0, n_steps, LANES):
        for lane in range(LANES):
            s = min(first + lane, n_steps - 1)
            lanes[0, lane] = stops[s]
            for a in range(k):
                coefs[a, lane] = beta[s, a]
        last = min(first + LANES, n_steps)
        store(lanes, 1, _sum_rows(table, coefs, load(lanes, 0), stops[first], stops[last - 1], weight, sums))
        for s in range(first, last):
            lane, d = s - first, stops[s] - splits[s]
            top, loglik, hazard = lanes[1, lane], 0.0, 0.0
            tied[:] = 0.0
            score[s] = 0.0
            information[s] = 0.0
            for i in range(splits[s], stops[s]):
                eta = -top
                for a in range(k):
                    eta += table[i, a + 1] * beta[s, a]
                    score[s, a] += table[i, a + 1]
                loglik += eta
                if efron and d > 1:
                    w = math.exp(eta)
                    for m in range(width):
                        tied[m] += w * table[i, m]
            for j in range(d if efron else 1):
                gone, copies = j / d, 1 if efron else d
                inverse = 1.0 / (sums[0, lane] - gone * tied[0])
                loglik += copies * math.log(inverse)
                hazard += copies * inverse
                m = k + 1
                for a in range(k):
                    mean[a] = (sums[a + 1, lane] - gone * tied[a + 1]) * inverse
                    score[s, a] -= copies * mean[a]
                    for b in range(a + 1):
                        information[s, a, b] += copies * (
                            (sums[m, lane] - gone * tied[m]) * inverse - mean[a] * mean[b]
                        )
                        information[s, b, a] = information[s, a, b]
                        m += 1
            terms[s, 0], terms[s, 1] = loglik, math.log(hazard) - top


@kernel
def chain_rule(
    basis: Array,
    first: Array,
    slope: Array,
    bend: Array,
    score: Array,
    information: Array,
    gradient: Array,
    hessian: Array,
) -> None:
    """Add the derivatives in the spline coefficients to `gradient` (k, q) and minus-`hessian` (k, q, k, q).

    At each step the four non-zero splines are `basis`, from number `first` on. `slope` and `bend` are the
    first two derivatives of each coefficient with respect to its spline's value.
    """
    n_steps, k = score.shape
    for s in range(n_steps):
        f = first[s]
        for a in range(k):
            for u in range(4):
                gradient[a, f + u] += score[s, a] * slope[s, a] * basis[s, u]
            for b in range(k):
                value = slope[s, a] * slope[s, b] * information[s, a, b] - (a == b) * bend[s, a] * score[s, a]
                for u in range(4):
                    for v in range(4):
                        hessian[a, np.uint64(f + u), b, np.uint64(f + v)] += value * basis[s, u] * basis[s, v]
