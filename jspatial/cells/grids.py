"""A text file or a sheet as rows of cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

from jspatial.errors import InputError, listing
from jspatial.files import is_unicode, read_bytes, read_text

EXCEL = (".xlsx", ".xlsm", ".xls")
MAX_SHEET_CELLS = 50_000_000
_CODE_PAGES = ("cp1251", "cp1252")
# In order of trust: a file with decimal commas has commas on every row, whatever separates its cells.
_DELIMITERS = "\t;|,"
_FORMULA_START = re.compile(r"\s*[=+\-@]|[\t\r]")

Row = tuple[int, list[Any]]  # the line number and the cells


class Grid(NamedTuple):
    rows: list[Row]  # without the empty ones
    delimiter: str | None
    unsure_of_encoding: bool


def read_grid(
    path: Path,
    wanted: Collection[str] = (),
    encoding: str | None = None,
    delimiter: str | None = None,
    sheet: str | None = None,
) -> Grid:
    """`wanted` is text that should occur in it, such as column names. It settles the code page and the sheet."""
    if path.suffix.lower() in EXCEL:
        if encoding or delimiter:
            raise InputError(f"{path} is a workbook, which has no encoding or delimiter. Leave them out.")
        return Grid(_sheet_rows(path, wanted, sheet), None, False)
    if sheet is not None:
        raise InputError(f"{path} is not a workbook, so it has no sheets. Leave out sheet.")
    unsure = False
    if encoding is None and not is_unicode(path):
        encoding, unsure = _encoding(read_bytes(path), wanted)
    return split_text(read_text(path, encoding), str(path), delimiter)._replace(unsure_of_encoding=unsure)


def _encoding(raw: bytes, wanted: Collection[str]) -> tuple[str, bool]:
    """The code page, and whether that is a guess."""
    texts = {page: raw.decode(page, errors="replace") for page in _CODE_PAGES}
    foreign = [word for word in wanted if not word.isascii()][:200]
    found = [page for page, text in texts.items() if "\ufffd" not in text]
    found = [page for page in found if any(word in texts[page] for word in foreign)] or found
    if len(found) == 1:
        return found[0], False
    # Cyrillic words are runs of high bytes. Western accents stand alone among plain letters.
    runs, mixed = (
        len(re.findall(rb"[\xc0-\xff]{3}", raw)),
        len(re.findall(rb"[A-Za-z][\xc0-\xff]|[\xc0-\xff][A-Za-z]", raw)),
    )
    return "cp1251" if runs > mixed else "cp1252", max(runs, mixed) < 10 * min(runs, mixed) + 1


def split_text(text: str, source: str, delimiter: str | None = None) -> Grid:
    if "\0" in text[:10_000]:
        raise InputError(f"{source} is not a text file. Check that its name ends as its kind does, such as .xlsx.")
    delimiter = {"tab": "\t", "\\t": "\t"}.get(delimiter or "", delimiter)
    if hint := re.match(r'"?sep=(.)"?[^\n]?(?=\n)', text):
        delimiter, text = delimiter or hint[1], text[hint.end() :]
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\n'):
        raise InputError(f"The delimiter must be one character or 'tab', not {delimiter!r}.")
    delimiter = delimiter or _delimiter(text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, cells) for row in reader if any(cells := [cell.strip() for cell in row])]
    except csv.Error as error:
        raise InputError(f"{source}, line {reader.line_num}: {error}. Look for a quote that is not closed.") from None
    if not rows:
        raise InputError(f"{source} is empty.")
    return Grid(rows, delimiter, False)


def _delimiter(text: str) -> str:
    """The one that cuts most of the first lines into the same number of cells."""
    lines = [line for line in re.sub(r'"[^"]*"', "q", text[:1_000_000]).split("\n")[:200] if line.strip()]

    def share(delimiter: str) -> float:
        counts = Counter(line.count(delimiter) for line in lines if delimiter in line)
        return max(counts.values(), default=0) / max(len(lines), 1)

    best = max(map(share, _DELIMITERS))
    return next(each for each in _DELIMITERS if share(each) >= 0.8 * best) if best else ","


def _sheet_rows(path: Path, wanted: Collection[str], sheet: str | None) -> list[Row]:
    import pandas as pd

    try:
        with pd.ExcelFile(path) as book:
            if sheet is not None and sheet not in book.sheet_names:
                raise InputError(f"{path} has no sheet {sheet!r}. Its sheets are {listing(book.sheet_names)}.")
            for each in getattr(book.book, "worksheets", ()):
                if (each.max_row or 0) * (each.max_column or 0) > MAX_SHEET_CELLS:
                    raise InputError(
                        f"The sheet {each.title} claims more than {MAX_SHEET_CELLS:,} cells. Save the table as CSV."
                    )
            frames = book.parse(sheet_name=[sheet] if sheet else None, header=None, dtype=object, na_filter=False)
    except InputError:
        raise
    except Exception as error:  # Each engine has errors of its own for a damaged file.
        raise InputError(f"{path} cannot be read as a workbook ({error}). Save it again, or as CSV.") from None
    sheets = {}
    for name, frame in frames.items():
        rows = enumerate(map(_trimmed, frame.to_numpy().tolist()), 1)
        sheets[name] = [(number, cells) for number, cells in rows if any(cell != "" for cell in cells)]
    filled = [name for name, rows in sheets.items() if rows]
    hits = {name: len(set(wanted) & {str(cell) for _, cells in sheets[name][:50] for cell in cells}) for name in filled}
    best = [name for name in filled if hits[name] == max(hits.values())]
    if len(best) != 1:
        raise InputError(
            f"{path} has the sheets {listing(best)}. Choose one with sheet= (--sheet)." if best else f"{path} is empty."
        )
    return sheets[best[0]]


def _trimmed(row: list[Any]) -> list[Any]:
    return [cell.strip() if isinstance(cell, str) else cell for cell in row]


def as_text(cell: str) -> str:
    """Text that a spreadsheet will not run as a formula. `from_text` undoes it."""
    return f"'{cell}" if _FORMULA_START.match(cell.lstrip("'")) else cell


def from_text(cell: Any) -> Any:
    guarded = isinstance(cell, str) and cell.startswith("'") and _FORMULA_START.match(cell.lstrip("'"))
    return cell[1:] if guarded else cell


def csv_text(rows: Any) -> str:
    """Rows as CSV, in which strings stay text and numbers stay numbers."""
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(
        [as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
    )
    return buffer.getvalue()
