"""The survival impact index."""

import numpy as np

from screenkit._types import LANES, Array
from screenkit.kernels.jit import kernel
from screenkit.kernels.kaplan_meier import group_curve
from screenkit.kernels.lanes import floor, load, maximum, splat, store, where


@kernel
def impacts(
    codes: Array,
    order: Array,
    event: Array,
    rows: Array,
    ends: Array,
    weights: Array,
    min_slice: int,
    out: Array,
) -> None:
    """Average the weighted distance between each upper group's curve and everyone's.

    `rows` lists the events, `ends` the position in `order` at which each one's tie closes,
    and `weights` is (cuts, events).
    """
    n_cuts = len(weights)
    everyone, group = np.empty((len(order), LANES)), np.empty((len(order), LANES))
    for t in range(len(codes)):
        code = codes[t]
        n_used = group_curve(code, splat(0.0), order, event, everyone)
        n_events, impact = splat(0.0), splat(0.0)
        for row in rows:
            n_events += where(load(code, row) > 0.0, 1.0, 0.0)
        for cut in range(n_cuts):
            least = floor(
                (2.0 * (cut + 1) * n_used + n_cuts + 0.5) / (n_cuts + 1)
            )  # a ceiling, safe from rounding
            size = group_curve(code, least, order, event, group)
            distance = splat(0.0)
            for e in range(len(rows)):
                gap = abs(load(group, ends[e]) - load(everyone, ends[e]))
                distance += where(load(code, rows[e]) > 0.0, weights[cut, e] * gap, 0.0)
            impact += where(size >= min_slice, distance, 0.0)
        store(out, t, impact / (n_cuts * maximum(n_events, 1.0)))
