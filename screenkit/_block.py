"""A block of columns, with the forms of it that kernels need, each made at most once."""

import dataclasses
import functools
import math
import threading

import numpy as np

from screenkit._types import LANES, Array
from screenkit.kernels import ranks
from screenkit.kernels.tiles import HIGH, LOW, N_USED, STATUS, pack

_NETWORK_ROWS = 4096  # up to here a sorting network across lanes beats NumPy's n log n sort
_COUNTED_VALUES = 6  # whole numbers in a range this short are ranked by counting


@dataclasses.dataclass
class Scores:
    """What a screener says about some columns: a value, a status code and details for each."""

    values: Array
    status: Array
    details: dict[str, Array] = dataclasses.field(default_factory=dict)
    selected: Array | None = None  # a mask, for a method that chooses its own set
    tally: Array | None = None  # counts that add up over blocks


class Workspace(threading.local):
    """Buffers that a thread reuses from block to block; fresh pages would cost more than the kernels."""

    def __init__(self) -> None:
        self._buffers: dict[str, Array] = {}
        self._spare: Workspace | None = None

    def spare(self) -> "Workspace":
        """A second workspace, for parts of a block whose own cached forms must survive."""
        self._spare = self._spare or Workspace()
        return self._spare

    def array(self, name: str, shape: tuple[int, ...]) -> Array:
        """An uninitialised float64 array that starts on a cache line."""
        size = math.prod(shape)
        if name not in self._buffers or len(self._buffers[name]) < size:
            raw = np.empty(size + LANES)
            self._buffers[name] = raw[-raw.ctypes.data % 64 // 8 :][:size]
        return self._buffers[name][:size].reshape(shape)


@functools.lru_cache(maxsize=4)
def sorting_network(n: int) -> Array:
    """The compare-and-swap pairs of Batcher's odd-even merge sort, ordered to stay in cache."""
    passes, position = [], np.arange(n)
    for level in range((n - 1).bit_length()):
        half = 1 << level
        for distance in (half >> k for k in range(level + 1)):
            low = position[: n - distance]
            wanted = (low & distance == 0) if distance == half else (low & distance != 0)
            low = low[wanted & (low >> (level + 1) == (low + distance) >> (level + 1))]
            # A pair can run once every row of its merge is ready, so finish each stretch of rows in turn.
            passes.append(np.column_stack([low, low + distance, low | max(2 * half - 1, 255)]))
    pairs = np.concatenate(passes)
    return np.ascontiguousarray(pairs[np.argsort(pairs[:, 2], kind="stable"), :2], dtype=np.uint32)


class Block:
    """Columns `start` onward of Z. The cached forms live in `workspace`, so they last until its next block."""

    def __init__(self, values: Array, start: int = 0, workspace: Workspace | None = None) -> None:
        self.values, self.start = values, start
        self.n, self.width = values.shape
        self.n_tiles = -(-self.width // LANES)
        self.workspace = workspace or Workspace()
        self._packed: tuple[Array, Array] | None = None
        self._ranked: tuple[Array, Array] | None = None

    def packed(self) -> tuple[Array, Array]:
        """The tiles and their census, as `kernels.tiles.pack` defines them."""
        if self._packed is None:
            self._packed = self.workspace.array("tiles", (self.n_tiles, self.n, LANES)), self.results(4)
            pack(self.values, *self._packed)
        return self._packed

    def results(self, rows: int) -> Array:
        """Zeros with a column for each lane."""
        return np.zeros((rows, self.n_tiles * LANES))

    @property
    def n_used(self) -> Array:
        """The number of subjects who have each feature."""
        return self.packed()[1][N_USED, : self.width]

    def status(self) -> Array:
        """A new array of the status codes that hold whatever the method."""
        return self.packed()[1][STATUS, : self.width].astype(np.uint8)

    def local(self, columns: Array) -> Array:
        """The positions in this block of those of the sorted `columns` of Z that it holds."""
        return columns[slice(*columns.searchsorted([self.start, self.start + self.width]))] - self.start

    def ranked(self) -> tuple[Array, Array]:
        """Tiles of rank codes (see `kernels.ranks`) and the number of distinct values in each lane."""
        if self._ranked is None:
            tiles, census = self.packed()
            codes, n_levels = self.workspace.array("codes", tiles.shape), self.results(1)[0]
            if not self._count(tiles, census, codes, n_levels):
                self._rank(tiles, codes, n_levels)
            for t in {lane // LANES for lane in (n_levels == ranks.UNRESOLVED).nonzero()[0]}:
                # Values too close for their keys: rank small whole numbers in the same order instead.
                tile = tiles[t]
                simple = np.column_stack([np.sort(lane).searchsorted(lane) for lane in tile.T])
                self._rank(
                    np.where(np.isfinite(tile), simple, np.nan)[None], codes[t : t + 1], n_levels[t * LANES :]
                )
            self._ranked = codes, n_levels
        return self._ranked

    def _count(self, tiles: Array, census: Array, codes: Array, n_levels: Array) -> bool:
        if not census[LOW, 0].is_integer():
            return False
        low = census[LOW].clip(-1e9, 1e9)  # beyond that, the kernel finds values that it has not counted
        span = (census[HIGH] - low).max()
        return span < _COUNTED_VALUES and ranks.count_codes(
            tiles, low, census[N_USED], int(span) + 1, codes, n_levels
        )

    def _rank(self, tiles: Array, codes: Array, n_levels: Array) -> None:
        bits = (self.n - 1).bit_length()
        keys = self.workspace.array("keys", tiles.shape)
        ranks.make_keys(tiles, bits, keys)
        if self.n <= _NETWORK_ROWS:
            ranks.sort_lanes(keys, sorting_network(self.n))
        else:
            keys.sort(axis=1)
        ranks.assign_codes(tiles, keys, keys.view(np.int64), bits, codes, n_levels)
