"""Numbers written with a decimal point or comma, and with separators between thousands."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from jspatial.errors import InputError

MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", ".", "..", "...", "…", "-", "\N{EN DASH}", "\N{EM DASH}"}
_SPACES = " \N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}'\N{RIGHT SINGLE QUOTATION MARK}"
_OTHER = {".": ",", ",": "."}
_PATTERNS = {
    mark: re.compile(
        rf"[+\-\N{{MINUS SIGN}}]?(?:(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{other}{_SPACES}][0-9]{{3}})+)(?:[{mark}][0-9]*)?"
        rf"|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?|(?i:inf|infinity))"
    )
    for mark, other in _OTHER.items()
}
_PLAIN = {
    mark: str.maketrans({mark: ".", "\N{MINUS SIGN}": "-"} | dict.fromkeys(other + _SPACES))
    for mark, other in _OTHER.items()
}


def _written(cells: Iterable[Any]) -> set[str]:
    return {cell for cell in cells if isinstance(cell, str) and cell.lower() not in MISSING}


def marks_of(cells: Sequence[Any]) -> set[str]:
    """The decimal marks under which every cell is a number or missing. None fits a column of text."""
    if not all(isinstance(cell, str | int | float) for cell in cells):
        return set()
    written = _written(cells)
    return {mark for mark, pattern in _PATTERNS.items() if all(map(pattern.fullmatch, written))}


def file_mark(columns: Iterable[Sequence[Any]], delimiter: str | None) -> str | None:
    """The decimal mark that the columns agree on, if they show one."""
    shown = {mark for marks in map(marks_of, columns) if len(marks) == 1 for mark in marks}
    return shown.pop() if len(shown) == 1 else "." if not shown and delimiter == "," else None


def as_numbers(cells: Sequence[Any], name: str, given: str | None, usual: str | None) -> np.ndarray | None:
    """The column as floats, or None if it is text. `given` is the user's decimal mark and `usual` the file's."""
    marks = marks_of(cells) & {given} if given else marks_of(cells)
    if not marks:
        return None
    doubtful = next((cell for cell in cells if isinstance(cell, str) and re.search("[0-9][.,][0-9]", cell)), None)
    if len(marks) == 2 and doubtful is not None and usual is None:
        raise InputError(
            f"In the column {name}, {doubtful} may have a decimal mark or a separator of thousands. Settle it with "
            "decimal='.' or ',' (--decimal)."
        )
    plain = _PLAIN[(usual or ".") if len(marks) == 2 else marks.pop()]
    return np.array(
        [
            (np.nan if cell.lower() in MISSING else float(cell.translate(plain))) if isinstance(cell, str) else cell
            for cell in cells
        ],
        float,
    )
