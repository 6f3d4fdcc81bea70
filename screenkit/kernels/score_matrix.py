"""Products of features with a banded matrix of residuals: the score matrix and the norms of its rows.

A *band* holds the columns of an n x m matrix in groups of eight. Group g is non-zero only on a run of
rows that starts at `first_rows[g]`, and that run is `values[offsets[g]:offsets[g + 1]]`.
"""

import numpy as np

from screenkit._types import Array
from screenkit.kernels.jit import kernel
from screenkit.kernels.lanes import load, splat, store, total

PASS = 4  # columns that share one pass over a tile: as many as the registers hold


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


@kernel
def score_norms(
    tiles: Array, values: Array, offsets: Array, first_rows: Array, width: int, slack: Array, out: Array
) -> None:
    """Write each feature's squared norm of scores to `out[0]`, and its squares weighted by `slack` to `out[1]`.

    Only the first `width` columns of each group are read. The score matrix itself is never held.
    """
    n_tiles, n, _ = tiles.shape
    for t in range(n_tiles):
        squares = splat(0.0)
        for g in range(len(first_rows)):
            start, shift = np.uint64(offsets[g]), t * n + first_rows[g]
            for c in range(0, width, PASS):
                band = values[start : offsets[g + 1]]
                column = np.uint64(c)
                s0, s1, s2, s3 = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
                for i in range(len(band)):
                    z = load(tiles, shift + i)
                    s0 += band[i, column] * z
                    s1 += band[i, column + np.uint64(1)] * z
                    s2 += band[i, column + np.uint64(2)] * z
                    s3 += band[i, column + np.uint64(3)] * z
                squares += (s0 * s0 + s1 * s1) + (s2 * s2 + s3 * s3)
        store(out, t, squares)
        even, odd = splat(0.0), splat(0.0)
        for i in range(0, len(slack) - 1, 2):
            even += slack[i] * load(tiles, t * n + i) * load(tiles, t * n + i)
            odd += slack[i + 1] * load(tiles, t * n + i + 1) * load(tiles, t * n + i + 1)
        if len(slack) % 2:
            even += slack[n - 1] * load(tiles, t * n + n - 1) * load(tiles, t * n + n - 1)
        store(out, n_tiles + t, even + odd)


@kernel
def coarsen(
    values: Array,
    offsets: Array,
    first_rows: Array,
    roots: Array,
    coarse: Array,
    coarse_offsets: Array,
    coarse_first_rows: Array,
    slack: Array,
) -> None:
    """Project each group of the band on its unit vector along `roots`, into a column of the band `coarse`.

    Neighbouring points have nearly the same residuals, so little is lost. By Pythagoras and
    Cauchy-Schwarz, a feature's squared norm exceeds its coarse one by at most its squares weighted by
    `slack`. Both outputs must start as zeros.
    """
    for g in range(len(first_rows)):
        unit = load(roots, g) / np.sqrt(total(load(roots, g) * load(roots, g)))
        shift = coarse_offsets[g // PASS] + first_rows[g] - coarse_first_rows[g // PASS]
        lost = splat(0.0)
        for i in range(offsets[g + 1] - offsets[g]):
            r = load(values, offsets[g] + i)
            along = total(r * unit)
            coarse[shift + i, g % PASS] = along
            lost += (r - along * unit) * (r - along * unit)
        for i in range(offsets[g + 1] - offsets[g]):
            slack[first_rows[g] + i] += total(lost)
