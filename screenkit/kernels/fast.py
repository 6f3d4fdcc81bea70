"""Feature aberration at survival times."""

import numpy as np

from screenkit._types import LANES, Array
from screenkit.kernels.jit import kernel, reader
from screenkit.kernels.lanes import load, load_span, maximum, splat, sqrt, store, where
from screenkit.kernels.risk_sums import SLOTS, SOURCE, SPLIT, START, STOP, TARGET
from screenkit.kernels.tiles import N_USED, standardise

ABERRATION, SQUARES, SPREAD = range(3)  # the rows of a result
_ROWS = 8  # rows read together from a row-major matrix


@reader
def residual_products(values: Array, residuals: Array, out: Array) -> None:
    """The aberration of complete columns in one pass over `values` (n, at least 8; any strides).

    `residuals` sum to zero. Writes NaN for a column that needs `aberrations`: one with gaps or
    infinities, a constant one, or one whose squares overflow or underflow.
    """
    n, width = values.shape
    n_tiles = (width + LANES - 1) // LANES
    sums = np.zeros((4 * n_tiles, LANES))
    band = n if abs(values.strides[0]) < abs(values.strides[1]) else _ROWS
    for top in range(0, n, band):
        for t in range(n_tiles):
            column = min(t * LANES, width - LANES)  # the last tile overlaps its neighbour
            origin = load_span(values, 0, column)
            first, second, product = load(sums, 4 * t), load(sums, 4 * t + 1), load(sums, 4 * t + 2)
            for i in range(top, min(top + band, n)):
                z = load_span(values, i, column) - origin
                first += z
                second += z * z
                product += z * residuals[i]
            store(sums, 4 * t, first)
            store(sums, 4 * t + 1, second)
            store(sums, 4 * t + 2, product)
    for t in range(n_tiles):
        first, second, product = load(sums, 4 * t), load(sums, 4 * t + 1), load(sums, 4 * t + 2)
        sound = (second > 1e-200) & (second < 1e200)
        store(sums, 4 * t, where(sound, product / sqrt(n * second - first * first), np.nan))
        for lane in range(LANES):
            out[min(t * LANES, width - LANES) + lane] = sums[4 * t, lane]


@kernel
def aberrations(
    tiles: Array, census: Array, members: Array, segments: Array, lengths: Array, follow_up: Array, out: Array
) -> None:
    """Sweep the risk sets of each standardised lane, gaps allowed, and write `out` (3, 8t).

    Each row is over the number of subjects: the sum of the event terms, the sum of their squares, and
    the at-risk sum of squares integrated over time. The last needs `lengths`, the time for which each
    segment's risk set lasts, and each subject's `follow_up`; it is skipped if `lengths` is empty.
    """
    n_tiles, n, _ = tiles.shape
    z, present, stack = np.empty((n, LANES)), np.empty((n, LANES)), np.zeros((2 * SLOTS, LANES))
    for t in range(n_tiles):
        standardise(tiles[t], census, t, z, present)
        terms, squares, sizes, explained = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
        for s in range(len(segments)):
            count, running = load(stack, 2 * segments[s, SOURCE]), load(stack, 2 * segments[s, SOURCE] + 1)
            for m in range(segments[s, START], segments[s, STOP]):
                count += load(present, members[m])
                running += load(z, members[m])
            store(stack, 2 * segments[s, TARGET], count)
            store(stack, 2 * segments[s, TARGET] + 1, running)
            mean = running / maximum(count, 1.0)
            for m in range(segments[s, SPLIT], segments[s, STOP]):
                x = load(z, members[m])
                term = x - mean * load(present, members[m])
                terms += term
                squares += term * term
                sizes += x * x
            if len(lengths):
                explained += lengths[s] * mean * running
        whole = splat(0.0)
        for i in range(n if len(lengths) else 0):
            whole += follow_up[i] * load(z, i) * load(z, i)
        # Terms at the level of rounding error mean a column that is constant within the risk sets.
        real, n_used = squares > 1e-27 * n * sizes, load(census[N_USED], t)
        store(out, ABERRATION * n_tiles + t, where(real, terms, 0.0) / n_used)
        store(out, SQUARES * n_tiles + t, where(real, squares, 0.0) / n_used)
        store(
            out,
            SPREAD * n_tiles + t,
            where(whole - explained > 1e-13 * whole, whole - explained, 0.0) / n_used,
        )
