"""Mid-ranks of every lane of a tile, from one sort.

A *rank code* is 2r - 1 for mid-rank r: a whole number, NaN where the value is missing. Each sort key
is the value with its row number written over its lowest bits, so a plain sort of doubles also yields
the permutation. Values that differ only in those bits are noticed and reported to the caller.
"""

import numpy as np

from screenkit._types import LANES, Array
from screenkit.kernels.jit import kernel
from screenkit.kernels.lanes import (
    any_lane,
    bits_left,
    bits_or,
    bits_right,
    lesser,
    load,
    maximum,
    minimum,
    splat,
    store,
    where,
)

_LAST = float(np.finfo(np.float64).max)
_ZERO = float(
    np.finfo(np.float64).tiny
)  # the key of all smaller sizes: a subnormal key could be flushed to zero
UNRESOLVED = -1.0


@kernel
def make_keys(tiles: Array, bits: int, keys: Array) -> None:
    """Write sort keys with `bits` bits for the row. Missing and infinite values sort last."""
    n = tiles.shape[1]
    for t in range(len(tiles)):
        for i in range(n):
            z = load(tiles, t * n + i)
            z = where(abs(z) <= _LAST, where(abs(z) < _ZERO, _ZERO, z), _LAST)
            store(keys, t * n + i, bits_or(bits_left(bits_right(z, bits), bits), i))


@kernel
def sort_lanes(keys: Array, network: Array) -> None:
    """Sort each lane of each tile in place by the compare-and-swap pairs in `network`."""
    for t in range(len(keys)):
        tile = keys[t]
        for c in range(len(network)):
            i, j = network[c, 0], network[c, 1]
            a, b = load(tile, i), load(tile, j)
            store(tile, i, lesser(a, b))
            store(tile, j, maximum(a, b))


@kernel
def assign_codes(tiles: Array, keys: Array, words: Array, bits: int, codes: Array, n_levels: Array) -> None:
    """Turn sorted `keys` (`words` is their int64 view) into rank `codes` and counts of distinct values.

    `n_levels` is UNRESOLVED for a lane whose keys were too short to order its values.
    """
    n = tiles.shape[1]
    row_bits = (1 << bits) - 1
    for t in range(len(tiles)):
        tile, word, code = tiles[t], words[t], codes[t]
        # Tied or missing lanes show as neighbours with equal leading bits, or as a last key that is _LAST.
        previous, closest = splat(_LAST), splat(np.inf)
        for i in range(n - 1, -1, -1):
            key = load(keys, t * n + i)
            key = bits_left(bits_right(key, bits), bits)
            closest = where((key == previous) | (key > 0.5 * _LAST), 0.0, closest)
            previous = key
        if not any_lane(closest == 0.0):
            for i in range(n):
                for lane in range(LANES):
                    code[np.uint64(word[i, lane] & row_bits), lane] = 2 * i + 1
            store(n_levels, t, n)
            continue
        for lane in range(LANES):
            levels, start, resolved = 0, 0, True
            while start < n:
                row = np.uint64(word[start, lane] & row_bits)
                value, lead, stop = tile[row, lane], word[start, lane] >> bits, start + 1
                finite = abs(value) <= _LAST
                while stop < n and word[stop, lane] >> bits == lead:
                    other = tile[np.uint64(word[stop, lane] & row_bits), lane]
                    resolved &= other == value or not (finite or abs(other) <= _LAST)
                    stop += 1
                rank_code = start + stop if finite else np.nan
                code[row, lane] = rank_code
                for i in range(start + 1, stop):
                    code[np.uint64(word[i, lane] & row_bits), lane] = rank_code
                levels += finite
                start = stop
            n_levels[t * LANES + lane] = levels if resolved else UNRESOLVED


@kernel
def count_codes(
    tiles: Array, low: Array, n_used: Array, n_values: int, codes: Array, n_levels: Array
) -> bool:
    """Rank by counting, without a sort, if each lane holds only `low`, `low + 1`, ... (`n_values` of them).

    Genotypes and indicators do. Returns False, with the outputs unfinished, at the first tile that does not.
    """
    n = tiles.shape[1]
    for t in range(len(tiles)):
        below, levels = splat(0.0), splat(0.0)
        for step in range(n_values):
            value, count = load(low, t) + step, splat(0.0)
            for i in range(t * n, (t + 1) * n):
                count += where(load(tiles, i) == value, 1.0, 0.0)
            for i in range(t * n, (t + 1) * n):
                z = load(tiles, i)
                so_far = load(codes, i) if step else 0.0 * z  # NaN where missing
                store(codes, i, so_far + where(z == value, 2.0 * below + count, 0.0))
            below, levels = below + count, levels + minimum(count, 1.0)
        if any_lane(~(below == load(n_used, t))):
            return False
        store(n_levels, t, levels)
    return True
