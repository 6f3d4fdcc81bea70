"""Kaplan-Meier sweeps over a tile.

`order` lists the rows by time, events before censorings at equal times. Subjects leave one at a time:
the product of (r - 1) / r over tied events is the usual (r - d) / r, so a curve is exact after the last
event of each tie.
"""

import numpy as np

from screenkit._types import Array
from screenkit.kernels.jit import helper
from screenkit.kernels.lanes import Lanes, load, maximum, minimum, splat, store, where


@helper
def group_curve(values: Array, least: Lanes, order: Array, drops: Array, curve: Array) -> Lanes:
    """Write the curve of the rows with `values >= least` after each position; return their number.

    The curve falls at the positions marked in `drops`. With the censorings marked it is the
    censoring curve, and its value at an event is the left limit.
    """
    size = splat(0.0)
    for i in range(len(order)):
        size += where(load(values, i) >= least, 1.0, 0.0)
    at_risk, survival = size, splat(1.0)
    for i in range(len(order)):
        member = load(values, order[i]) >= least
        if drops[i]:
            survival *= where(member, (at_risk - 1.0) / at_risk, 1.0)
        at_risk = at_risk - where(member, 1.0, 0.0)
        store(curve, i, survival)
    return size


@helper
def slice_curves(
    labels: Array, n_slices: int, event: Array, closes: Array, at_risk: Array, survival: Array, factors: Array
) -> Lanes:
    """Run the curves of all slices together; return the largest gap between two of them.

    `labels` is in time order. `at_risk` starts as the slice sizes, and `survival` as 1, or NaN for
    a slice to leave out; both are overwritten. `closes` marks the last event of each tie.
    `factors` receives, at each event, the factor by which that subject's own curve fell.
    """
    gap = splat(0.0)
    for i in range(len(event)):
        label, own = load(labels, i), splat(1.0)
        number = 0.0
        for s in range(n_slices):
            inside, count = label == number, load(at_risk, s)
            own = maximum(where(inside, count, 0.0), own)
            store(at_risk, s, count - where(inside, 1.0, 0.0))
            number += 1.0
        if event[i]:
            store(factors, i, (own - 1.0) / own)
    for i in range(len(event)):
        if event[i]:
            label, factor = load(labels, i), load(factors, i)
            top, bottom = splat(0.0), splat(np.inf)
            number = 0.0
            for s in range(n_slices):
                value = load(survival, s) * where(label == number, factor, 1.0)
                store(survival, s, value)
                top, bottom = maximum(value, top), minimum(value, bottom)
                number += 1.0
            if closes[i]:
                gap = maximum(top - bottom, gap)
    return gap
