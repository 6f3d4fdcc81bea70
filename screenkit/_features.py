"""The feature matrix, wherever it lives, read a run of columns at a time."""

import numbers
import threading
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import numpy as np

from screenkit._covariates import as_vector, is_from
from screenkit._messages import first_few
from screenkit._types import Array

_READ_AS_IS = tuple(map(np.dtype, (np.float64, np.float32, np.int8, np.uint8)))
_SLAB_CELLS = 2**20  # a read from a container that is slow to slice


class Features:
    """An n x p matrix that is never converted or densified whole.

    `slab` is the number of columns worth reading at once: 0 where slicing is free.
    """

    dask: Any = None

    def __init__(
        self,
        shape: tuple[int, ...],
        fetch: Callable[[int, int], Any],
        labels: Any = None,
        slab: int = 0,
        text: Iterable[int] = (),
    ) -> None:
        self.n, self.p = map(int, shape)
        self._fetch = fetch
        self.labels = labels
        self.slab = slab
        self.text = list(text)  # columns of words, which are read as codes

    def read(self, start: int, stop: int) -> Array:
        """Columns `start` to `stop`, in a number type that kernels read. May be a view: do not write to it."""
        values = self._fetch(start, min(stop, self.p))
        if hasattr(values, "toarray"):
            values = values.toarray()
        if isinstance(values, np.ma.MaskedArray):
            values = values.astype(np.float64).filled(np.nan)
        values = np.asarray(values)
        return values if values.dtype in _READ_AS_IS else values.astype(np.float64)

    def take(self, columns: Iterable[int]) -> Array:
        """A float64 copy of a few columns."""
        columns = np.fromiter(columns, np.int64)
        out = np.empty((self.n, len(columns)))
        width = self.slab or 1
        for slab in np.unique(columns // width):
            inside = np.flatnonzero(columns // width == slab)
            start, stop = int(columns[inside].min()), int(columns[inside].max()) + 1
            out[:, inside] = self.read(start, stop)[:, columns[inside] - start]
        return out

    def subset(self, rows: Array) -> "Features":
        """The same columns for these rows only."""
        return Features(
            (len(rows), self.p),
            lambda a, b: self.read(a, b)[rows],
            self.labels,
            self._copying_slab,
            self.text,
        )

    def columns(self, columns: Array, labels: Any) -> "Features":
        """The same rows for these ascending columns only, under new labels."""
        if len(columns) == self.p:
            return Features(self.shape, self.read, labels, self.slab)

        def fetch(start: int, stop: int) -> Array:
            part = columns[start:stop]
            return self.read(part[0], part[-1] + 1)[:, part - part[0]]

        return Features((self.n, len(columns)), fetch, labels, self._copying_slab)

    @property
    def shape(self) -> tuple[int, int]:
        """Subjects and features."""
        return self.n, self.p

    @property
    def _copying_slab(self) -> int:
        return self.slab or max(_SLAB_CELLS // 8 // self.n, 8)

    def name(self, column: int) -> str:
        """The name of one column."""
        return f"feature_{column}" if self.labels is None else str(self.labels[column])

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for column in range(self.p):
            found.setdefault(self.name(column), []).append(column)
        return found

    def locate(self, option: str, wanted: Iterable[Any]) -> Array:
        """The sorted positions of the columns that `option` names by position (integers) or by name (text)."""
        columns = set()
        for item in wanted:
            if isinstance(item, str):
                matches = self._positions.get(item, [])
                if len(matches) != 1:
                    raise ValueError(
                        f"{option} names {item!r}, but Z has {len(matches) or 'no'} columns of that name"
                    )
                columns.add(matches[0])
            elif (
                isinstance(item, numbers.Integral) and not isinstance(item, bool) and 0 <= int(item) < self.p
            ):
                columns.add(int(item))
            else:
                raise ValueError(
                    f"{option} takes column names as text, or positions from 0 to {self.p - 1}, not {item!r}"
                )
        return np.array(sorted(columns), dtype=np.int64)

    def refuse_text(self, allowed: Iterable[int] = ()) -> None:
        """Raise if Z has a text column that is not among `allowed`."""
        if stray := sorted(set(self.text).difference(allowed)):
            words = [word for word in self._words(stray[0]) if isinstance(word, str)]
            example = min(words, key=lambda word: word.replace(".", "").lstrip("-").isdigit(), default=None)
            raise ValueError(
                f"Z has columns that are not numeric: {first_few(repr(self.name(j)) for j in stray)}"
                f"{'' if example is None else f' (with {example!r})'}. Drop them, or name them in categorical= "
                "for a method that has that option"
            )

    def _words(self, column: int) -> Iterable[Any]:
        return ()


class _Table(Features):
    """A data frame. Its text columns are read as the codes of their sorted labels."""

    def __init__(self, frame: Any) -> None:
        self._frame, self._pandas = frame, is_from(frame, "pandas")
        self._lock = threading.Lock()  # pandas fills caches as it is read
        kinds = list(frame.dtypes)
        odd = {kind for kind in set(kinds) if not self._is_numeric(kind)}
        self._odd = [j for j, kind in enumerate(kinds) if kind in odd] if odd else []
        text = [j for j in self._odd if str(kinds[j]) != "object" or self._has_words(j)]
        super().__init__(
            frame.shape, self._slice, frame.columns, max(_SLAB_CELLS // 2 // max(len(frame), 1), 8), text
        )

    def _is_numeric(self, kind: Any) -> bool:
        return kind.kind in "biuf" if self._pandas else kind.is_numeric() or str(kind) in ("Boolean", "Null")

    def _words(self, column: int) -> Array:
        return as_vector("Z", self._frame.iloc[:, column] if self._pandas else self._frame[:, column])

    def _has_words(self, column: int) -> bool:
        return not all(isinstance(value, numbers.Number | np.bool_) for value in self._words(column))

    def _slice(self, start: int, stop: int) -> Array:
        with self._lock:
            if not any(start <= j < stop for j in self._odd):
                if not self._pandas:
                    return np.asarray(self._frame[:, start:stop].cast(float).to_numpy())
                part = self._frame.iloc[:, start:stop]
                values = part.to_numpy()
                return np.asarray(
                    part.to_numpy(np.float64, na_value=np.nan) if values.dtype == object else values
                )
            out = np.full((self.n, stop - start), np.nan)
            for j in range(start, stop):
                column = self._words(j)
                known = column == column
                is_text = j in self.text
                out[known, j - start] = (
                    np.unique(column[known].astype(str), return_inverse=True)[1] if is_text else column[known]
                )
            return out


def _csr_columns(matrix: Any, start: int, stop: int) -> Array:
    from screenkit.kernels.tiles import read_csr

    out = np.zeros((matrix.shape[0], stop - start))
    read_csr(matrix.data, matrix.indices, matrix.indptr, start, out)
    return out


def _stored_csr_columns(matrix: Any, start: int, stop: int) -> Array:
    """AnnData would load a row-major sparse file whole to slice its columns; go by bands of rows."""
    n, p = matrix.shape
    band = max(4 * _SLAB_CELLS // p, 1)
    return np.vstack([matrix[top : top + band][:, start:stop].toarray() for top in range(0, n, band)])


def _from_array(Z: Any, labels: Any) -> Features:
    if isinstance(Z, list | tuple) or not hasattr(Z, "shape") or not hasattr(Z, "dtype"):
        try:
            Z = np.asarray(Z)
        except ValueError:
            raise ValueError("Z must be a matrix, but its rows differ in length") from None
    if len(Z.shape) != 2:
        hint = ". For a single feature pass Z.reshape(-1, 1)" if len(Z.shape) == 1 else ""
        raise ValueError(f"Z must be a matrix of subjects by features, but has shape {tuple(Z.shape)}{hint}")
    if Z.dtype == object:
        if words := [value for value in np.ravel(Z) if isinstance(value, str | bytes)]:
            raise ValueError(f"Z must hold numbers, but has text such as {words[0]!r}")
        Z = as_vector("Z", np.ravel(Z)).astype(np.float64).reshape(Z.shape)
    if np.dtype(Z.dtype).kind not in "biuf":
        raise ValueError(f"Z must hold real numbers, not {Z.dtype}")
    if isinstance(Z, np.ndarray):
        free = Z.dtype in _READ_AS_IS and not isinstance(Z, np.ma.MaskedArray)
        return Features(
            Z.shape, lambda a, b: Z[:, a:b], labels, 0 if free else max(_SLAB_CELLS // 8 // max(len(Z), 1), 8)
        )
    if np.isnan(Z.shape).any():
        raise ValueError("Z has an unknown shape: call Z.compute_chunk_sizes() first")

    slab = max(_SLAB_CELLS // max(Z.shape[0], 1), 8)
    layout = getattr(Z, "format", None)
    if is_from(Z, "scipy"):
        if layout == "csr" and Z.has_sorted_indices:
            return Features(Z.shape, lambda a, b: _csr_columns(Z, a, b), labels, slab)
        Z = Z if layout in ("csr", "csc") else Z.tocsc()
    elif layout == "csr":
        return Features(Z.shape, lambda a, b: _stored_csr_columns(Z, a, b), labels, 8 * slab)
    if chunks := getattr(Z, "chunksize", None) or getattr(Z, "chunks", None):
        # Whole stored chunks, so that each is decoded once, unless they are too wide to hold.
        slab = chunks[1] * max(slab // chunks[1], 1) if chunks[1] <= 16 * slab else 16 * slab
    features = Features(Z.shape, lambda a, b: Z[:, a:b], labels, slab)
    if is_from(Z, "dask"):
        features.dask, features._fetch = Z, lambda a, b: Z[:, a:b].compute()
    return features


def as_features(Z: Any) -> Features:
    """Wrap an array, a data frame, a sparse matrix, an AnnData, or a Zarr, HDF5 or Dask array."""
    if isinstance(Z, Features):
        return Z
    if is_from(Z, "pandas") or is_from(Z, "polars"):
        features: Features = _Table(Z if hasattr(Z, "columns") else Z.to_frame())
    elif is_from(Z, "anndata") and hasattr(Z, "var_names"):
        features = _from_array(Z.X, Z.var_names)
    else:
        features = _from_array(Z, None)
    if features.p == 0:
        raise ValueError("Z has no columns")
    return features
