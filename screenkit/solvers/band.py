"""A banded matrix of residuals, whose product with the features is the score matrix."""

import dataclasses
from collections.abc import Callable

import numpy as np

from screenkit._types import LANES, Array
from screenkit.kernels.score_matrix import PASS, coarsen, score_norms, score_rows


@dataclasses.dataclass(frozen=True)
class Layout:
    """Which rows each group of eight columns covers; see `kernels.score_matrix`."""

    offsets: Array
    first_rows: Array
    width: int = LANES  # the columns in use in each group

    @classmethod
    def covering(cls, first_rows: Array, stops: Array, width: int = LANES) -> "Layout":
        """The layout of groups that run from `first_rows` up to `stops`."""
        return cls(np.append(0, (stops - first_rows).cumsum()), first_rows, width)

    def coarse(self) -> "Layout":
        """A layout with one column for each group of this one."""
        starts = np.arange(0, len(self.first_rows), PASS)
        stops = self.first_rows + np.diff(self.offsets)
        return self.covering(
            np.minimum.reduceat(self.first_rows, starts), np.maximum.reduceat(stops, starts), PASS
        )


@dataclasses.dataclass(frozen=True)
class Band:
    """Values in a `Layout`. `slack` bounds what a coarse band has lost."""

    values: Array
    layout: Layout
    slack: Array = dataclasses.field(default_factory=lambda: np.empty(0))

    @classmethod
    def dense(cls, matrix: Array) -> "Band":
        """An n x m matrix, with zero columns added up to a multiple of eight."""
        n, m = matrix.shape
        n_groups = -(-m // LANES)
        padded = np.zeros((n, n_groups * LANES))
        padded[:, :m] = matrix
        values = padded.reshape(n, n_groups, LANES).transpose(1, 0, 2).reshape(-1, LANES)
        return cls(values, Layout.covering(np.zeros(n_groups, np.int64), np.full(n_groups, n), min(m, LANES)))

    def scores(self, x: Array) -> Array:
        """The rows of the score matrix for the features `x` (k, n)."""
        out = np.empty((len(x), LANES * len(self.layout.first_rows)))
        score_rows(x, self.values, self.layout.offsets, self.layout.first_rows, out)
        return out

    def norms(self, tiles: Array) -> Array:
        """For each lane, the squared norm of its scores, and by how much the true one can be larger."""
        out = np.empty((2, LANES * len(tiles)))
        score_norms(
            tiles,
            self.values,
            self.layout.offsets,
            self.layout.first_rows,
            self.layout.width,
            self.slack,
            out,
        )
        return out


def coarsener(layout: Layout, roots: Array, n: int) -> Callable[[Band], Band]:
    """A function that gives a band with an eighth of the columns, whose `norms` bracket the full band's."""
    coarse = layout.coarse()

    def apply(band: Band) -> Band:
        values, slack = np.zeros((coarse.offsets[-1], LANES)), np.zeros(n)
        coarsen(
            band.values,
            layout.offsets,
            layout.first_rows,
            roots,
            values,
            coarse.offsets,
            coarse.first_rows,
            slack,
        )
        return Band(values, coarse, slack)

    return apply
