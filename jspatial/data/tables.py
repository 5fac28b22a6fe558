"""Reading a table from the files that people have."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jspatial.cells.grids import Grid, Row, read_grid
from jspatial.cells.numbers import as_numbers, file_mark, marks_of
from jspatial.errors import InputError, listing, require_choice, require_integer, suggestion, warn
from jspatial.files import PathLike, existing_file
from jspatial.weights.geometry import MAPS, read_map

_HEADER_SEARCH = 50


def read_table(
    path: PathLike,
    columns: Sequence[str] | None = None,
    *,
    unit: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read CSV or other delimited text, Excel, Stata, Parquet, or a map file's attributes.

    Args:
        columns: the columns to read. Doubt about any other is then no reason to refuse.
        unit: the column of ids, which keeps its leading zeros and in which "NA" is a name.
        encoding, delimiter, decimal, header, sheet: detected where the file shows them, and asked for
            where it does not. `header` is the line of the column names, from 1.
    """
    file = existing_file(path)
    if columns is not None:
        columns = list(
            dict.fromkeys([*([columns] if isinstance(columns, str) else columns), *[unit or ""] * bool(unit)])
        )
    if decimal is not None:
        require_choice("decimal", decimal, (".", ","))
    suffix = file.suffix.lower()
    if suffix in (".pkl", ".pickle", ".rds", ".rdata", ".sav", ".ods"):
        raise InputError(
            f"{path} is not a kind of file that jspatial opens. Save the table as CSV, Excel, Stata or Parquet."
        )
    if suffix not in (".dta", ".parquet", ".dbf", *MAPS):
        grid = read_grid(file, columns or [unit or ""], encoding, delimiter, sheet)
        return _from_grid(grid, str(path), columns, unit, decimal, header)
    if delimiter or header or sheet or (encoding and suffix in (".dta", ".parquet")):
        raise InputError(
            f"{path} records its own layout, so delimiter, header, sheet and encoding do not apply. Leave them out."
        )
    frame = _typed_file(file, encoding)
    _require(columns or (), list(frame.columns), str(path))
    frame = frame if columns is None else frame[columns]
    for name in frame.columns.drop_duplicates(keep=False):
        if name != unit and pd.api.types.is_string_dtype(frame[name]):
            frame[name] = _column(frame[name].fillna("").str.strip().tolist(), name, columns is not None, decimal, ".")
    return frame


def _typed_file(path: Path, encoding: str | None) -> pd.DataFrame:
    if path.suffix.lower() not in (".dta", ".parquet"):
        return pd.DataFrame(read_map(path, encoding=encoding, ignore_geometry=True))
    try:
        frame = pd.read_stata(path) if path.suffix.lower() == ".dta" else pd.read_parquet(path)
    except Exception as error:  # Each reader has errors of its own for a damaged file.
        raise InputError(f"{path} cannot be read ({error}). Save it again, or as CSV.") from None
    return frame.reset_index() if any(name is not None and name not in frame for name in frame.index.names) else frame


def _require(wanted: Collection[str], names: list[str], source: str) -> None:
    for name in wanted:
        if names.count(name) > 1:
            raise InputError(f"{source} has more than one column named {name!r}. Rename or remove one.")
        if name not in names:
            raise InputError(
                f"{source} has no column {name!r}.{suggestion(name, names)} Its columns are {listing(names, 20)}."
            )


def _name(cell: Any) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else " ".join(str(cell).split())


def _filled(row: Row) -> int:
    return sum(cell != "" for cell in row[1])


def _header_row(rows: list[Row], wanted: Collection[str], line: int | None, source: str) -> int:
    if line is not None:
        numbers = [number for number, _ in rows]
        if require_integer("header", line) not in numbers:
            raise InputError(f"Line {line} of {source} is empty, so it cannot be the header.")
        return numbers.index(line)
    top = rows[:_HEADER_SEARCH]
    hits = [len(set(wanted) & set(map(_name, cells))) for _, cells in top]
    if max(hits):
        return hits.index(max(hits))
    return next(j for j, row in enumerate(top) if 2 * _filled(row) > max(map(_filled, top)))


def _from_grid(
    grid: Grid, source: str, wanted: list[str] | None, unit: str | None, decimal: str | None, header: int | None
) -> pd.DataFrame:
    place = _header_row(grid.rows, wanted or [unit or "\0"], header, source)
    names, body = [_name(cell) for cell in grid.rows[place][1]], grid.rows[place + 1 :]
    while names and not names[-1]:
        names.pop()
    _require(wanted or [unit or ""] * bool(unit), names, source)
    # A note under the table is one cell of words.
    while (
        body and len(names) > 2 and _filled(body[-1]) == 1 and re.match(r"[#*]|\S+:\s|(\S+\s+){4}", str(body[-1][1][0]))
    ):
        warn(f"{source}, line {body[-1][0]} is read as a note and left out: {str(body.pop()[1][0])[:60]}")
    if not body:
        raise InputError(f"{source} has a header and no rows.")
    for number, cells in body:
        if len(cells) < len(names) or any(cell != "" for cell in cells[len(names) :]):
            raise InputError(
                f"{source}, line {number} has {len(cells)} cells, but the header on line {grid.rows[place][0]} has "
                f"{len(names)}. Correct that line, or set delimiter= (--delimiter) or header= (--header)."
            )

    table = list(zip(*(cells for _, cells in body), strict=False))[: len(names)]
    usual = file_mark((cells[:2000] for cells in table), grid.delimiter)
    chosen = [j for j, name in enumerate(names) if (name in wanted if wanted is not None else name or any(table[j]))]
    if grid.unsure_of_encoding:
        for j in chosen:
            odd = next((cell for cell in (names[j], *table[j]) if not cell.replace("\xa0", " ").isascii()), None)
            if odd is not None:
                raise InputError(
                    f"{source} is not UTF-8, and does not show its code page ({odd!r}). Name it with "
                    "encoding='cp1251' or 'cp1252' (--encoding)."
                )
    values = [
        _ids(table[j], decimal, usual)
        if names[j] == unit
        else _column(table[j], names[j], wanted is not None, decimal, usual)
        for j in chosen
    ]
    frame = pd.DataFrame(dict(enumerate(values)))
    return frame.set_axis([names[j] or f"column {j + 1}" for j in chosen], axis=1)


def _has_codes(cells: Sequence[Any]) -> bool:
    """Whether leading zeros or sheer length show that these digits are no quantity."""
    return any(isinstance(cell, str) and re.fullmatch(r"0[0-9]+|[0-9]{16,}", cell) for cell in cells)


def _text(cells: Sequence[Any]) -> list[Any]:
    return [None if cell == "" else cell for cell in cells]


def _column(cells: Sequence[Any], name: str, asked_for: bool, decimal: str | None, usual: str | None) -> Any:
    numbers = None if not asked_for and _has_codes(cells) else as_numbers(cells, name, decimal, usual)
    if numbers is None:
        return _text(cells)
    return numbers.astype(np.int64) if np.all((numbers == np.round(numbers)) & (np.abs(numbers) < 2**31)) else numbers


def _ids(cells: Sequence[Any], decimal: str | None, usual: str | None) -> Any:
    if _has_codes(cells) or not marks_of(cells):
        return _text(cells)
    numbers = as_numbers(cells, "of ids", decimal, usual or ".")
    whole = numbers is not None and np.all(np.isfinite(numbers) & (numbers == np.round(numbers)))
    return numbers.astype(np.int64) if numbers is not None and whole else _text(cells)
