"""Products of features with a banded matrix of residuals: the score matrix and the norms of its rows.

A *band* holds the columns of an n x m matrix in groups of eight. Group g is non-zero only on a run of
rows that starts at `first_rows[g]`, and that run is `values[offsets[g]:offsets[g + 1]]`.
"""

import numpy as np

from screenkit._types import LANES, Array
from screenkit.kernels.jit import helper, kernel
from screenkit.kernels.lanes import Lanes, any_lane, load, splat, store, total

PASS = 4  # columns that share one pass over a tile: as many as the registers hold


@helper
def inner(a: Array, b: Array) -> float:
    """The inner product of two arrays whose size is a multiple of eight."""
    product = splat(0.0)
    for v in range(a.size // LANES):
        product += load(a, v) * load(b, v)
    return total(product)


@kernel
def score_rows(x: Array, values: Array, offsets: Array, first_rows: Array, out: Array) -> None:
    """Write `x` (k, n) times the band to `out` (k, 8 groups)."""
    k, n_groups = len(x), len(first_rows)
    for g in range(n_groups):
        for a in range(0, k, PASS):
            b, c, d = min(a + 1, k - 1), min(a + 2, k - 1), min(a + 3, k - 1)
            s0, s1, s2, s3 = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
            for i in range(offsets[g + 1] - offsets[g]):
                r, row = load(values, offsets[g] + i), np.uint64(first_rows[g] + i)
                s0, s1, s2, s3 = (
                    s0 + x[a, row] * r,
                    s1 + x[b, row] * r,
                    s2 + x[c, row] * r,
                    s3 + x[d, row] * r,
                )
            store(out, a * n_groups + g, s0)
            store(out, b * n_groups + g, s1)
            store(out, c * n_groups + g, s2)
            store(out, d * n_groups + g, s3)


@helper
def _tile_norms(tile: Array, values: Array, offsets: Array, first_rows: Array, width: int) -> Lanes:
    """The squared norm of each lane's scores, over the first `width` columns of each group."""
    squares = splat(0.0)
    for g in range(len(first_rows)):
        band, shift = values[offsets[g] : offsets[g + 1]], first_rows[g]
        for c in range(0, width, PASS):
            column = np.uint64(c)
            s0, s1, s2, s3 = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
            for i in range(len(band)):
                z = load(tile, shift + i)
                s0 += band[i, column] * z
                s1 += band[i, column + np.uint64(1)] * z
                s2 += band[i, column + np.uint64(2)] * z
                s3 += band[i, column + np.uint64(3)] * z
            squares += (s0 * s0 + s1 * s1) + (s2 * s2 + s3 * s3)
    return squares


@kernel
def score_norms(
    tiles: Array, values: Array, offsets: Array, first_rows: Array, width: int, out: Array
) -> None:
    """Write each feature's squared norm of scores. The score matrix itself is never held."""
    for t in range(len(tiles)):
        store(out, t, _tile_norms(tiles[t], values, offsets, first_rows, width))


@kernel
def strongest_norms(
    tiles: Array,
    values: Array,
    offsets: Array,
    first_rows: Array,
    coarse: Array,
    coarse_offsets: Array,
    coarse_first_rows: Array,
    slack: Array,
    count: int,
    floor: float,
    out: Array,
) -> None:
    """As `score_norms` for the features that may be among the `count` largest above `floor`; 0 for the rest.

    Bounds from the output of `coarsen` rule out nearly all features at an eighth of the cost.
    """
    n_tiles, n, _ = tiles.shape
    best = np.full(count + 1, floor)  # the largest lower bounds, ascending from position 1
    for t in range(n_tiles):
        tile = tiles[t]
        lower = _tile_norms(tile, coarse, coarse_offsets, coarse_first_rows, PASS)
        if any_lane(lower > best[1]):
            store(out, t, lower)
            for j in range(t * LANES, (t + 1) * LANES):
                place = 0
                while place < count and best[place + 1] < out[j]:
                    best[place] = best[place + 1]
                    place += 1
                best[place] = out[j]
        even, odd = slack[n - 1] * (n % 2) * load(tile, n - 1) * load(tile, n - 1), splat(0.0)
        for i in range(n // 2):
            even += slack[2 * i] * load(tile, 2 * i) * load(tile, 2 * i)
            odd += slack[2 * i + 1] * load(tile, 2 * i + 1) * load(tile, 2 * i + 1)
        store(out, t, (lower + even + odd) * (1.0 + 1e-9))

    waiting, n_waiting = np.empty(PASS, np.int64), 0
    x, scores = np.zeros((PASS, n)), np.empty((PASS, LANES * len(first_rows)))
    for j in range(len(out)):
        if out[j] > best[1]:
            for i in range(n):
                x[n_waiting, i] = tiles[j // LANES, i, j % LANES]
            waiting[n_waiting] = j
            n_waiting += 1
        else:
            out[j] = 0.0
        if n_waiting == PASS or (n_waiting and j == len(out) - 1):
            score_rows(x, values, offsets, first_rows, scores)
            for a in range(n_waiting):
                out[waiting[a]] = inner(scores[a], scores[a])
            n_waiting = 0


@kernel
def coarsen(
    values: Array,
    offsets: Array,
    first_rows: Array,
    directions: Array,
    coarse: Array,
    coarse_offsets: Array,
    coarse_first_rows: Array,
    slack: Array,
) -> None:
    """Project each run of PASS groups on PASS orthonormal `directions`, into one group of the band `coarse`.

    `directions` is (groups, PASS, 8). Residuals change smoothly from point to point, so low-order
    polynomials lose little. By Pythagoras and Cauchy-Schwarz, a feature's squared norm exceeds its coarse
    one by at most its squares weighted by `slack`. Both outputs must start as zeros.
    """
    for run in range(len(coarse_first_rows)):
        whole, kept = splat(0.0), splat(0.0)
        for g in range(run * PASS, min((run + 1) * PASS, len(first_rows))):
            shift = coarse_offsets[run] + first_rows[g] - coarse_first_rows[run]
            for i in range(offsets[g + 1] - offsets[g]):
                r, row = load(values, offsets[g] + i), np.uint64(shift + i)
                whole += r * r
                for c in range(PASS):
                    coarse[row, c] += total(r * load(directions, g * PASS + c))
        for i in range(coarse_offsets[run], coarse_offsets[run + 1]):
            kept += load(coarse, i) * load(coarse, i)
        lost = total(whole) * (1.0 + 1e-12) - total(kept)
        for i in range(coarse_offsets[run + 1] - coarse_offsets[run]):
            slack[coarse_first_rows[run] + i] += lost
