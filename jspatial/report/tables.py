"""Fits side by side for a paper, as LaTeX, Markdown, CSV or Excel."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jspatial.cells.grids import csv_text
from jspatial.errors import InputError, require_choice, require_integer
from jspatial.files import PathLike, replacing
from jspatial.models.impacts import KINDS
from jspatial.models.selection import compare, labelled_fits, parameter_order
from jspatial.models.summary import shows_impacts
from jspatial.report.escaping import latex, markdown

_SUFFIXES = {".tex": "latex", ".md": "markdown", ".csv": "csv", ".xlsx": "excel"}
_MEASURES = {
    "sigma2": "sigma2",
    "llf": "Log-likelihood",
    "aic": "AIC",
    "bic": "BIC",
    "rsquared": "R2",
    "nobs": "Observations",
}
_NOTE = "Standard errors in brackets. * p < 0.05, ** p < 0.01, *** p < 0.001."


class _Line(NamedTuple):
    section: str
    name: str
    cells: list[tuple[float, float, float]]  # for each fit: the value, its standard error and its p-value


def export(fits: Any, path: PathLike | None = None, *, format: str | None = None, digits: int = 4) -> str | None:
    """Write fits side by side, with their impacts, to a .tex, .md, .csv or .xlsx file.

    Without a path it returns the text, as `markdown`, `latex` or `csv`. `digits` are significant digits in
    LaTeX and Markdown; CSV and Excel keep all.
    """
    format = format or ("markdown" if path is None else format_of(path))
    require_choice("format", format, [each for each in _SUFFIXES.values() if path is not None or each != "excel"])
    results, digits = labelled_fits(fits), require_integer("digits", digits, 1, 15)
    labels = [label + " (not converged)" * (not each.converged) for label, each in results.items()]
    lines = _lines(results)
    if format == "excel" and path is not None:
        _write_workbook(_numeric_rows(labels, lines), path)
        return None
    text = (
        csv_text(_numeric_rows(labels, lines))
        if format == "csv"
        else (_latex if format == "latex" else _markdown)(labels, lines, digits)
    )
    if path is None:
        return text
    with replacing(path) as draft:
        # Excel reads a CSV as UTF-8 only if it has the mark.
        draft.write_text(text, encoding="utf-8-sig" if format == "csv" else "utf-8")
    return None


def format_of(path: PathLike) -> str:
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise InputError(f"{path} is not named as a table. Its name must end in {', '.join(_SUFFIXES)}.")
    return _SUFFIXES[Path(path).suffix.lower()]


def _lines(results: dict[str, Any]) -> list[_Line]:
    blank, fits = (np.nan,) * 3, list(results.values())
    tidy = [each.tidy().set_index("parameter")[["estimate", "se", "pvalue"]] for each in fits]
    lines = [
        _Line("Coefficients", name, [tuple(each.loc[name]) if name in each.index else blank for each in tidy])
        for name in parameter_order(fits)
    ]
    if any(map(shows_impacts, fits)):
        impacts = [each.impacts() if each.converged and each._fitted.admissible else None for each in fits]
        names = list(dict.fromkeys(name for each in impacts if each is not None for name in each.index))
        for kind in KINDS:
            columns = [kind, f"{kind}_se", f"{kind}_pvalue"]
            lines += [
                _Line(
                    f"{kind.title()} impacts",
                    name,
                    [
                        tuple(each.loc[name, columns]) if each is not None and name in each.index else blank
                        for each in impacts
                    ],
                )
                for name in names
            ]
    measures = compare(results).iloc[-len(_MEASURES) :]
    return lines + [
        _Line("Fit", title, [(value, np.nan, np.nan) for value in measures.loc[name]])
        for name, title in _MEASURES.items()
    ]


def _numeric_rows(labels: list[str], lines: list[_Line]) -> list[list[Any]]:
    head = ["section", "name", *(label + end for label in labels for end in ("", " se", " p"))]
    return [
        head,
        *(
            [
                line.section,
                line.name,
                *(None if np.isnan(value) else float(value) for cell in line.cells for value in cell),
            ]
            for line in lines
        ),
    ]


def _write_workbook(rows: list[list[Any]], path: PathLike) -> None:
    from openpyxl import Workbook

    book = Workbook()
    sheet = book.worksheets[0]
    for i, row in enumerate(rows, 1):
        for j, value in enumerate(row, 1):
            cell = sheet.cell(i, j, re.sub(r"[\x00-\x1f]", " ", value) if isinstance(value, str) else value)
            if isinstance(value, str):
                # Left alone, openpyxl stores text that starts with = as a formula.
                cell.data_type = "s"
    with replacing(path) as draft:
        book.save(draft)


def _shown(cell: tuple[float, float, float], digits: int) -> tuple[str, str, str]:
    """The value, its stars and its bracketed standard error."""

    def number(value: float) -> str:
        if np.isnan(value):
            return ""
        places = 0 if value == round(value) else max(0, digits - 1 - int(np.floor(np.log10(abs(value)))))
        return f"{value:.{places}f}"

    return (
        number(cell[0]),
        "*" * sum(cell[2] < level for level in (0.05, 0.01, 0.001)),
        number(cell[1]) and f"({number(cell[1])})",
    )


def _sections(lines: list[_Line]) -> dict[str, list[_Line]]:
    return {
        section: [line for line in lines if line.section == section]
        for section in dict.fromkeys(line.section for line in lines)
    }


def _markdown(labels: list[str], lines: list[_Line], digits: int) -> str:
    rows = [["", *map(markdown, labels)], ["---", *["---:"] * len(labels)]]
    for section, members in _sections(lines).items():
        rows.append([f"**{section}**", *[""] * len(labels)])
        rows += [
            [markdown(line.name), *(markdown("{}{} {}".format(*_shown(cell, digits)).strip()) for cell in line.cells)]
            for line in members
        ]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows) + f"\n{markdown(_NOTE)}\n"


def _latex(labels: list[str], lines: list[_Line], digits: int) -> str:
    def row(cells: list[str]) -> str:
        return " & ".join(cells) + r" \\"

    def across(text: str) -> str:
        return row([rf"\multicolumn{{{len(labels) + 1}}}{{l}}{{{text}}}"])

    out = [
        rf"\begin{{tabular}}{{l{'c' * len(labels)}}}",
        r"\hline",
        row(["", *(latex(label) for label in labels)]),
    ]
    for section, members in _sections(lines).items():
        out += [r"\hline", across(rf"\textit{{{section}}}")]
        for line in members:
            shown = [_shown(cell, digits) for cell in line.cells]
            out.append(row([latex(line.name), *(value and f"${value}^{{{stars}}}$" for value, stars, _ in shown)]))
            out += [row(["", *(error for _, _, error in shown)])] * any(error for _, _, error in shown)
    return "\n".join([*out, r"\hline", across(rf"\footnotesize {latex(_NOTE)}"), r"\end{tabular}", ""])
