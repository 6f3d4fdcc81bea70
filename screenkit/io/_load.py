"""Assemble a cohort from one file, or from a feature matrix and a clinical table."""

import dataclasses
import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from screenkit._messages import first_few
from screenkit._options import listed, one_of
from screenkit._types import Array
from screenkit.io._events import read_events
from screenkit.io._formats import Reader, Stored
from screenkit.io._samples import Samples, SamplesInColumns, SamplesInRows, StoredSamples
from screenkit.io._subjects import Roster, count_matches, exact_key, id_columns, patient_column, sample_type
from screenkit.io._table import Table, is_missing


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """A cohort ready for `screenkit.rank`.

    Attributes
    ----------
    X, delta : array
        Observed times and event indicators.
    Z : pandas.DataFrame
        The features. For npy and h5ad files, a view of the file that every screening function accepts.
    covariates : pandas.DataFrame
        The columns named in ``covariates=``.
    ids : list of str
    notes : list of str
        What was matched, dropped or left out, and why.
    """

    X: Array
    delta: Array
    Z: Any
    covariates: pd.DataFrame
    ids: list[str]
    notes: list[str]

    def __repr__(self) -> str:
        return "\n".join(self.notes)


def _labels(table: Table, column: int | None) -> list[str]:
    return [f"{table.unit} {line}" for line in table.lines] if column is None else table.words(column)


def _without_row_numbers(table: Table, columns: list[int]) -> list[int]:
    """Prefer named id columns to an unnamed one of plain numbers, which would match small ids by accident."""
    return [j for j in columns if table.header[j] or table.parse(j)[1].any()] or columns


def _join(
    matrix: Table | Stored, clinical: Table, candidates: list[int], taken: Sequence[str], notes: list[str]
) -> tuple[Samples, int, Any]:
    """Find which ids of `matrix` match which of the `candidates` among the clinical columns, and by which key."""
    own = matrix.subjects if isinstance(matrix, Stored) else matrix
    assert own is not None
    sides: dict[int | None, list[str]] = {
        column: own.words(column) for column in _without_row_numbers(own, id_columns(own)) or [0]
    }
    if isinstance(matrix, Table):
        sides[None] = matrix.header
    options = [
        (*count_matches(labels, clinical.words(j)), side, j)
        for j in candidates
        for side, labels in sides.items()
    ]
    count, key, side, column = max(options, key=lambda option: option[0])
    if count == 0:
        raise ValueError(
            f"no id in {matrix.source} (its header has {first_few(own.header[1:4])}; its first column {first_few(own.words(0)[:3])}) "
            f"is among those of {clinical.source} ({first_few(clinical.words(column)[:3])}). Name the clinical id column with --id"
        )
    if isinstance(matrix, Stored):
        return StoredSamples(matrix, sides[side], notes), column, key
    rival = max((o[0] for o in options if (o[2] is None) != (side is None)), default=0)
    if rival == count:
        raise ValueError(
            f"both the header and the first column of {matrix.source} match the ids, so its orientation is unclear: rename its features"
        )
    if side is None:
        known = set(map(key, clinical.words(column)))
        return (
            SamplesInColumns(
                matrix, {label for label in matrix.header if label and key(label) in known}, notes
            ),
            column,
            key,
        )
    outcome = [j for name in taken if (j := matrix.find(name)) is not None]
    return SamplesInRows(matrix, sides[side], [side, *outcome], notes), column, key


def _clinical_rows(
    clinical: Table, column: int, key: Any, labels: list[str], outcome: Array, notes: list[str]
) -> Array:
    """For each label, its row of the clinical table, or -1. Rows for one subject must agree on the outcome."""
    ids, wanted, rows = clinical.words(column), set(map(key, labels)), dict[str, int]()
    gaps = np.isnan(outcome).any(axis=1)
    for row in sorted(range(len(ids)), key=lambda row: (gaps[row], sample_type(ids[row]))):
        if is_missing(ids[row]):
            continue
        first = rows.setdefault(key(ids[row]), row)
        if key(ids[row]) in wanted and not gaps[row] and (outcome[row] != outcome[first]).any():
            raise ValueError(
                f"{clinical.place(row)}: subject {ids[row]!r} has another outcome on {clinical.unit} {clinical.lines[first]}"
            )
    unmatched = [ids[row] for subject, row in rows.items() if subject not in wanted]
    notes.append(
        f"matched {len(rows) - len(unmatched):,} of the {len(rows):,} subjects in {clinical.source} by {clinical.header[column]!r}"
        + f"; {len(unmatched):,} have no sample: {first_few(unmatched, 3)}" * bool(unmatched)
    )
    return np.array([rows.get(key(label), -1) for label in labels], dtype=np.int64)


def load(
    path: str | os.PathLike[str],
    *,
    time: str,
    event: str,
    clinical: str | os.PathLike[str] | None = None,
    id: str | None = None,
    exclude: Sequence[str] = (),
    covariates: Sequence[str] = (),
    categorical: Sequence[str] = (),
    event_value: Any = None,
    keep_first: bool = False,
    features: bool = True,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Dataset:
    """Read a cohort from CSV, TSV, GCT, a GEO series matrix (all maybe gzipped), xlsx, Parquet, h5ad or npy.

    Column names match in any letter case. Error messages name these options as the command line spells them.

    Parameters
    ----------
    path : path
        A table with a row per subject or, with `clinical`, a feature matrix in either orientation.
    time, event : str
        The columns of observed time and of the event.
    clinical : path, optional
        A table with those columns, joined by id. An npy file has no ids and is paired by position.
    id : str, optional
        The id column, if it is not found by itself.
    exclude : names
        Columns that are not features.
    covariates : names
        Columns of either file to return apart from the features. Subjects who lack one are dropped.
    categorical : names
        Text columns to keep as features; others are left out, with a note.
    event_value : value or several, optional
        What marks an event. Needed where the codes are ambiguous, such as 1/2.
    keep_first : bool
        Keep the first of a subject's repeated samples instead of refusing them.
    features : bool
        False reads only the outcome and `covariates`.
    encoding, decimal : str, optional
        For text files whose code page or decimal mark cannot be detected.

    Raises
    ------
    ValueError
        Naming the file, the line and the cause, for anything that cannot be read with certainty.
    """
    notes: list[str] = []
    reader = Reader(encoding, None if decimal is None else one_of("decimal", decimal, (".", ",")), notes)
    file = reader.open(path, () if clinical else (time, event), listed(id))
    outcomes = reader.open(clinical, (time, event), listed(id)) if clinical else file
    table = outcomes.subjects if isinstance(outcomes, Stored) else outcomes
    if table is None:
        raise ValueError(
            f"{outcomes.source} holds only a matrix: give the times and events in a table with --clinical"
        )
    hint = "" if clinical else "If the outcome is in another file, give it with --clinical"
    roles = [table.require(name, hint) for name in (time, event)]
    if roles[0] == roles[1]:
        raise ValueError(f"time and event cannot both be column {time!r}")
    outcome = np.column_stack(
        [table.matrix(roles[:1]), read_events(table, roles[1], [str(v) for v in listed(event_value)], notes)]
    )
    other_roles = [
        j
        for name in (*listed(exclude), *listed(covariates))
        if not clinical and (j := table.find(name)) is not None
    ]
    candidates = (
        [table.require(id)] if id else _without_row_numbers(table, id_columns(table, roles + other_roles))
    )

    samples: Samples
    if clinical and not (isinstance(file, Stored) and file.subjects is None):
        samples, column, key = _join(file, table, candidates or [0], (time, event), notes)
        rows = _clinical_rows(table, column, key, samples.labels, outcome, notes)
        subjects = [key(label) for label in samples.labels]
    else:
        labels, rows = (
            _labels(table, max(candidates, key=lambda j: len(set(table.words(j))), default=None)),
            np.arange(len(outcome)),
        )
        subjects = [exact_key(label) for label in labels]
        samples = (
            StoredSamples(file, labels, notes)
            if isinstance(file, Stored)
            else SamplesInRows(table, labels, roles + candidates[: bool(id)], notes)
        )
        if clinical:
            notes.append(
                f"{file.source} has no ids: its subjects are taken to be in the order of {table.source}"
            )

    roster = Roster(samples.labels, notes)
    roster.drop_normal_tissue()
    roster.drop(rows < 0, f"without a row in {table.source}")
    roster.drop(
        np.isnan(outcome[rows]).any(axis=1),
        f"without {table.header[roles[0]]!r} or {table.header[roles[1]]!r}",
    )
    roster.one_each(subjects, samples.source, keep_first)
    if not id and (patients := patient_column(table)) is not None and patients not in other_roles:
        roster.one_each(
            np.array(table.words(patients), dtype=object)[rows].tolist(), table.source, keep_first
        )
    extra, skipped = _covariates(listed(covariates), table, rows, samples)
    for name, values in extra.items():
        roster.drop(pd.isna(values), f"without {name!r}")
    kept = roster.kept
    if not len(kept):
        raise ValueError(f"no subject is left: {'; '.join(notes)}")
    _check_outcome(table, roles, outcome, rows[kept])

    Z = pd.DataFrame(index=range(len(kept)))
    if features:
        skipped += [j for name in listed(exclude) for j in _named(name, samples, table)]
        Z = samples.features(
            kept, set(skipped), {j for name in listed(categorical) for j in _named(name, samples, table)}
        )
        if Z.shape[1] == 0:
            raise ValueError(f"{samples.source} has no numeric feature columns. {' '.join(notes)}".strip())
    X, delta = outcome[rows[kept]].T
    notes.append(
        f"{len(kept):,} subjects, {int(delta.sum()):,} events" + f", {Z.shape[1]:,} features" * features
    )
    return Dataset(
        X,
        delta == 1,
        Z,
        pd.DataFrame({name: v[kept] for name, v in extra.items()}),
        list(roster.labels[kept]),
        notes,
    )


def _named(name: str, samples: Samples, table: Table) -> list[int]:
    """The features of this name. It is an error unless they or a column of `table` have it."""
    if not (found := samples.find(name)):
        table.require(name, f"Nor is it a feature of {samples.source}" * (samples.source != table.source))
    return found


def _covariates(
    names: list[str], table: Table, rows: Array, samples: Samples
) -> tuple[dict[str, Array], list[int]]:
    """Each named column for every sample, and the features that thereby stop being features."""
    columns, used = {}, []
    for name in names:
        found = _named(name, samples, table)
        if (column := table.find(name)) is not None:
            columns[name] = table.values(column)[rows]
        elif len(found) > 1:
            raise ValueError(f"{samples.source} has {len(found)} features named {name!r}: rename all but one")
        else:
            columns[name] = samples.values(found[0])
        used += found
    return columns, used


def _check_outcome(table: Table, roles: list[int], outcome: Array, rows: Array) -> None:
    time, event = outcome[rows].T
    for row in rows[~(time >= 0) | np.isinf(time)][:1]:
        raise ValueError(
            f"{table.place(row)}: {table.header[roles[0]]!r} is {outcome[row, 0]:g}, but a time must be finite and not negative"
        )
    if not event.any():
        raise ValueError(
            f"none of the {len(rows)} subjects with complete data has an event in {table.header[roles[1]]!r}"
        )
