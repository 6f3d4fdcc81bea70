"""Delimited text: work out its encoding and layout, check every row's width, and let pandas parse it."""

import codecs
import collections
import csv
import io
import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from screenkit.io._table import MISSING, Table, clean, fold

_DELIMITERS = "\t;,| "  # in order of preference: a semicolon file is full of decimal commas
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLED_LINES = 40
_SAMPLED_CHARACTERS = 2 * 10**6
_GAPS = sorted({form for word in MISSING for form in (word, word.lower(), word.upper())})
Record = tuple[int, str]  # a line's number and its text


def decode(raw: bytes, source: str, encoding: str | None, notes: list[str]) -> str:
    """The text of a file. Only a legacy code page is a guess, and a note says so."""
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if not marked and 4 * raw[:400].count(0) > len(raw[:400]):
        marked = "utf-16-le" if raw[1:400:2].count(0) > raw[:400:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or marked or "utf-8")
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}") from None
    except UnicodeDecodeError as error:
        if encoding or marked:
            raise ValueError(f"{source} is not valid {encoding or marked} at byte {error.start}") from None
        text = raw.decode("utf-8", errors="surrogateescape")
        if re.search("[\x80-\ud7ff]", text):
            text = re.sub("[\udc80-\udcff]", "\ufffd", text)
            notes.append(
                f"{source} has bytes that are not UTF-8, first at {error.start}; if names look wrong, give --encoding"
            )
        else:
            text = raw.decode("cp1252", errors="backslashreplace")
            notes.append(
                f"{source} is not UTF-8 and was read as Windows-1252; if names look wrong, give --encoding"
            )
    if "\0" in text:
        raise ValueError(f"{source} is not a text table, nor an xlsx, Parquet, h5ad or npy file")
    return text.lstrip("\ufeff").rstrip("\x1a")


def _fields(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split() if delimiter == " " else line.split(delimiter)
    try:
        return next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def _width(line: str, delimiter: str) -> int:
    """The number of fields. Only the part up to the last quote needs real parsing."""
    if delimiter == " ":
        return len(_fields(line, delimiter))
    quoted = line.rfind('"') + 1
    return (len(_fields(line[:quoted], delimiter)) if quoted else 1) + line.count(delimiter, quoted)


def _records(text: str) -> Iterator[Record]:
    """The lines that hold anything, with those of a quoted cell that spans lines joined."""
    lines = enumerate(
        (text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text).split("\n"), start=1
    )
    for number, line in lines:
        if (
            '"' in line
            and line.count('"') % 2
            and not line.startswith(("#", "!"))
            and re.search(r'(^|[\t;,|] *)"([^"]|"")*$', line)
        ):
            for _, more in lines:
                line += "\n" + more
                if more.count('"') % 2:
                    break
        if re.search(r'[^\s,;|"]', line):
            yield number, line


def _is_comment(line: str) -> bool:
    return line.lstrip('" ').startswith(("#", "!"))


def _layout(records: list[Record], source: str, declared: str | None) -> tuple[str, int]:
    """The delimiter that splits most lines into the same number of fields, and that number."""
    lines = [line for _, line in records if not _is_comment(line)]
    half = max(min(_SAMPLED_LINES, _SAMPLED_CHARACTERS // max(map(len, lines), default=1)) // 2, 3)
    lines = lines[:half] + lines[half:][-half:]
    candidates: list[tuple[int, int, str, int]] = []
    for preference, delimiter in enumerate(declared or _DELIMITERS):
        if delimiter == " " and any(2 * share > len(lines) for share, *_ in candidates):
            break
        widths = [_width(line, delimiter) for line in lines]
        counts = collections.Counter(width for width in reversed(widths) if width > 1)
        for width, share in counts.most_common(1):
            candidates.append((share + (counts[width - 1] > 0), -preference, delimiter, width))
    if not candidates:
        raise ValueError(
            f"{source} is empty"
            if not records
            else f"{source} has no columns separated by commas, tabs or semicolons"
        )
    return max(candidates)[2:]


def _find_header(
    records: list[Record], delimiter: str, width: int, wanted: Sequence[str], source: str
) -> int:
    """The position of the header among `records`, below any titles and comments."""

    def cells(position: int) -> list[str]:
        return _fields(records[position][1].lstrip("#"), delimiter)

    def is_full(fields: list[str]) -> bool:
        return abs(len(fields) - width) <= 1 and sum(bool(field.strip()) for field in fields) >= max(
            2, (width - 1) / 2
        )

    plain = (position for position, (_, line) in enumerate(records) if not _is_comment(line))
    first = next((position for position in plain if is_full(cells(position))), None)
    if first is None:
        raise ValueError(f"{source} has no header line that names its {width} columns")
    # The names settle it where a title happens to be as wide as the table, or the header begins with "#".
    nearby = [*range(first, min(first + 4, len(records))), *range(first - 1, max(first - 6, -1), -1)]
    names = {fold(name) for name in wanted}
    return next(
        (position for position in nearby if names and names <= set(map(fold, cells(position)))), first
    )


def _decimal_mark(body: list[Record], delimiter: str, source: str) -> str:
    """The decimal mark of the numbers in a sample of the rows."""
    sample = body[:: 1 + len(body) // 200]
    if delimiter == "," and not any(re.search(r'"[-\d]+,\d', line) for _, line in sample[:20] if '"' in line):
        return "."
    cells = [
        (number, cell.strip())
        for number, line in sample
        if "," in line
        for cell in _fields(line[:5000], delimiter)
    ]
    commas = [
        (number, cell) for number, cell in cells if re.fullmatch(r"[-+\u2212]?\d*,\d+([eE][-+]?\d+)?", cell)
    ]
    if len(commas) <= sum(bool(re.fullmatch(r"[-+]?\d*\.\d+", cell)) for _, cell in cells):
        return "."
    if delimiter != ";" and all(re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", cell) for _, cell in commas):
        raise ValueError(
            f"{source}, line {commas[0][0]}: {commas[0][1]!r} could have a decimal comma or a thousands separator. "
            "Give --decimal , for the first, or save the file without thousands separators"
        )
    return ","


def _without_gct_preamble(records: list[Record], source: str) -> list[Record]:
    """Drop a GCT file's version and size lines, and version 1.3's rows of sample annotations."""
    sizes = (
        re.findall(r"\d+", records[1][1])
        if len(records) > 2 and re.match(r"#1\.[23]\W*$", records[0][1])
        else []
    )
    if len(sizes) < 2:
        return records
    body = records[3 + (int(sizes[3]) if len(sizes) > 3 else 0) :]
    if len(body) != int(sizes[0]):
        raise ValueError(f"{source} declares {sizes[0]} features but holds {len(body)}: is it cut short?")
    return [records[2], *body]


def read_text(
    text: str, source: str, wanted: Sequence[str], as_text: Sequence[str], decimal: str | None
) -> Table:
    """Parse a table whose header names `wanted`. Its first column and those named in `as_text` stay text."""
    records = _without_gct_preamble(list(_records(text)), source)
    declared = re.fullmatch(r'"?sep=(.)"?', records[0][1], re.IGNORECASE) if records else None
    records = records[bool(declared) :]
    delimiter, width = _layout(records, source, declared[1] if declared else None)
    start = _find_header(records, delimiter, width, wanted, source)
    top = records[start][1]
    header = [clean(cell) for cell in _fields(top.lstrip("# ") if top.startswith("#") else top, delimiter)]

    body = []
    for number, line in records[start + 1 :]:
        found = _width(line, delimiter)
        if _is_comment(line) and (found != width or not "".join(_fields(line, delimiter)[1:]).strip()):
            continue
        if found != width:
            raise ValueError(
                f"{source}, line {number}: {found} fields where other rows have {width} ({line[:40]!r}...)"
            )
        body.append((number, line))
    if not body:
        raise ValueError(f"{source} has a header but no rows")
    # R leaves out the name of its row names; other writers end rows with a delimiter.
    if len(header) == width - 1:
        trailing = all(line.rstrip(" ").endswith(delimiter) for _, line in body)
        header = [*header, ""] if trailing else ["", *header]
    if len(header) < width or any(header[width:]):
        raise ValueError(
            f"{source}, line {records[start][0]}: the header has {len(header)} fields, but rows have {width}"
        )

    decimal, names = decimal or _decimal_mark(body, delimiter, source), {fold(name) for name in as_text}
    verbatim = [0, *(column for column, name in enumerate(header[:width]) if names and fold(name) in names)]
    try:
        cells = pd.read_csv(
            io.BytesIO("\n".join(line for _, line in body).encode()),
            sep=r"\s+" if delimiter == " " else delimiter,
            header=None,
            decimal=decimal,
            converters=dict.fromkeys(verbatim, str),
            na_values=_GAPS,
            keep_default_na=False,
            skipinitialspace=True,
            low_memory=False,
        )
    except pd.errors.ParserError as error:
        raise ValueError(
            f"{source} cannot be parsed, probably because of an unclosed quote: {error}"
        ) from None
    if cells.shape != (len(body), width):
        raise ValueError(f"{source} has an unclosed quote that runs over several rows")
    kept = [column for column in range(width) if header[column] or any(map(clean, cells[column].tolist()))]
    if len(kept) < width:
        cells = cells[kept].set_axis(range(len(kept)), axis=1)
    return Table(
        source, [header[column] for column in kept], cells, np.array([number for number, _ in body]), decimal
    )
