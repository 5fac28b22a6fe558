"""From a formula and a frame to named columns."""

import ast
import functools
import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, ModelSpec, SimpleFormula
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser import DefaultFormulaParser

from jspatial.data.checks import require_finite, rows_named
from jspatial.errors import InputError, listing, suggestion

_PARSER = DefaultFormulaParser(feature_flags={"twosided", "multistage"})  # type: ignore[arg-type]
_QUOTED = re.compile(r"""\bQ\(\s*(['"])(.+?)\1\s*\)""")
_NOT_COLUMNS = {"np", "contr", "Treatment", "Sum", "Helmert", "Diff", "Poly", "int", "float", "str", "bool"}
MAX_COLUMNS = 2000


@dataclass(frozen=True)
class ParsedFormula:
    text: str
    response: Any
    regressors: Any
    endogenous: tuple[str, ...]  # terms of `regressors`
    instruments: Any | None
    variables: tuple[str, ...]  # the columns of the data that it reads


@dataclass(frozen=True)
class Block:
    """Evaluated terms: an (n, k) matrix, and the specification that repeats it on new rows."""

    values: np.ndarray
    names: tuple[str, ...]
    spec: ModelSpec

    @property
    def terms(self) -> dict[str, tuple[int, ...]]:
        return {str(term): tuple(columns) for term, columns in self.spec.term_indices.items()}


def parse(formula: str, columns: pd.Index) -> ParsedFormula:
    if not isinstance(formula, str):
        raise InputError(f"The formula must be text such as 'y ~ x1 + x2', not this {type(formula).__name__}.")
    parsed = parse_text(formula)
    require_columns(parsed.variables, columns, "The formula")
    return parsed


def require_columns(names: tuple[str, ...], columns: pd.Index, source: str) -> None:
    for name in names:
        if name not in columns:
            raise InputError(
                f"{source} names {name!r}, which is not a column of the data.{suggestion(name, columns)} The "
                f"columns are {listing(columns, 20)}. In a formula, put a name with spaces or signs in backticks."
            )
        if not columns.is_unique and (columns == name).sum() > 1:
            raise InputError(f"The data has more than one column named {name!r}. Rename or remove one.")


@functools.lru_cache(maxsize=256)
def parse_text(text: str) -> ParsedFormula:
    try:
        whole: Any = Formula(text, _parser=_PARSER)
    except (FormulaicError, SyntaxError, ValueError, NotImplementedError) as error:
        raise InputError(
            f"The formula {text!r} cannot be read: {_first_line(error)} Write it as 'y ~ x1 + x2'."
        ) from None
    if not isinstance(getattr(whole, "lhs", None), SimpleFormula) or len(whole.lhs) != 1:
        raise InputError(f"The formula {text!r} needs one response on the left of a tilde, as in 'y ~ x1 + x2'.")
    regressors, stages = whole.rhs, getattr(whole.rhs, "deps", ())
    endogenous: list[Any] = []
    instruments = None
    if stages:
        endogenous = [term for stage in stages for term in stage.lhs]
        if any(not isinstance(stage.rhs, SimpleFormula) for stage in stages):
            raise InputError("Brackets cannot be nested: write 'y ~ x1 + [x2 + x3 ~ z1 + z2]'.")
        outside = dict.fromkeys(term for stage in stages for term in stage.rhs)
        terms = [term.origin or term for term in whole.rhs.root]
        if sum(term.origin is not None for term in whole.rhs.root) < len(endogenous) or len(set(terms)) < len(terms):
            raise InputError(
                "An endogenous term must stand once, inside its brackets, with any interaction there too: "
                "'y ~ x1 + [x2 + x1:x2 ~ z1 + x1:z1]'."
            )
        if set(outside) & {*endogenous, *whole.lhs}:
            raise InputError("Neither an endogenous regressor nor the response can be an instrument. Remove it there.")
        regressors, instruments = SimpleFormula(terms), SimpleFormula(list(outside))
    if not len(regressors):
        raise InputError(f"The formula {text!r} has no regressor. Keep at least the intercept: 'y ~ 1'.")
    parts = [part for part in (whole.lhs, regressors, instruments) if part is not None]
    return ParsedFormula(text, whole.lhs, regressors, tuple(map(str, endogenous)), instruments, variables_of(parts))


def variables_of(parts: list[Any]) -> tuple[str, ...]:
    names: dict[str, None] = {}
    for factor in (factor for part in parts for term in part for factor in term.factors):
        if factor.eval_method.value == "lookup":
            names[factor.expr] = None
        elif factor.eval_method.value == "python":
            names.update(dict.fromkeys(_python_variables(factor.expr)))
    return tuple(names)


def _python_variables(expression: str) -> list[str]:
    """The names that a Python term reads, other than formulaic's own functions."""
    quoted = [match[2] for match in _QUOTED.finditer(expression)] + re.findall(r"`([^`]+)`", expression)
    nodes = list(ast.walk(ast.parse(re.sub(r"`[^`]+`", "None", expression).strip(), mode="eval")))
    called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
    read = [node for node in nodes if isinstance(node, ast.Name) and id(node) not in called]
    bound = {node.id for node in read if not isinstance(node.ctx, ast.Load)}
    bound |= {node.arg for node in nodes if isinstance(node, ast.arg)}
    return quoted + [node.id for node in read if node.id not in bound | _NOT_COLUMNS]


def evaluate(terms: Any, frame: pd.DataFrame) -> Block:
    """Evaluate parsed terms, or the `spec` of an earlier block, on a frame with nothing missing."""
    frame = widened(getattr(terms, "formula", terms), _with_known_kinds(terms, frame))
    _check_text_columns(terms, frame)
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("error", DataMismatchWarning)
            matrix = terms.get_model_matrix(frame, output="numpy", na_action="ignore", context={})
            values = np.asarray(matrix, dtype=float)
    except DataMismatchWarning as error:
        raise InputError(f"The new rows have a level that the fit has not seen. {_first_line(error)}") from None
    except (FormulaicError, ValueError, TypeError) as error:
        raise InputError(f"The formula cannot be evaluated: {_first_line(error)}") from None
    names = tuple(map(str, matrix.model_spec.column_names))
    require_finite(values, names, frame.index)
    return Block(values, names, matrix.model_spec)


def widened(terms: Any, frame: pd.DataFrame) -> pd.DataFrame:
    """Integers that enter arithmetic as floats, since the cube of a population overflows without a word.

    Small ones that also name categories stay, so that their levels keep their names.
    """
    computed = [factor.expr for term in terms for factor in term.factors if factor.eval_method.value == "python"]
    arithmetic, levels = (
        {name for each in computed if each.startswith("C(") == kind for name in _python_variables(each)}
        for kind in (False, True)
    )
    whole = [name for name in arithmetic if name in frame and frame[name].dtype.kind in "iu"]
    wide = [name for name in whole if name not in levels or frame[name].abs().max() > 5000]
    return frame.astype(dict.fromkeys(wide, float)) if wide else frame


def _with_known_kinds(terms: Any, frame: pd.DataFrame) -> pd.DataFrame:
    """What was a category in the fit is one in new rows too, even if it arrives as numbers."""
    kinds = getattr(terms, "encoder_state", {})
    names = [name for name, (kind, _) in kinds.items() if kind.value == "categorical" and name in frame]
    return frame.astype(dict.fromkeys(names, "category")) if names else frame


def _check_text_columns(terms: Any, frame: pd.DataFrame) -> None:
    """Refuse numbers stored as text, which would silently become one dummy for each value."""
    for factor in {factor for term in getattr(terms, "formula", terms) for factor in term.factors}:
        if factor.eval_method.value != "lookup":
            continue
        column = frame[factor.expr]
        if pd.api.types.is_numeric_dtype(column.dtype) or isinstance(column.dtype, pd.CategoricalDtype):
            continue
        if column.dtype.kind in "mM":
            raise InputError(f"{factor.expr} holds dates or times. Convert it to a number, or write C({factor.expr}).")
        text = column.astype(str)
        numeric = pd.to_numeric(text.str.replace(r"[\s,%]", "", regex=True), errors="coerce").notna()
        if numeric.mean() > 0.5:
            odd = (
                "" if numeric.all() else f", and {text[~numeric].iloc[0]!r} in {rows_named(frame.index[~numeric][:1])}"
            )
            raise InputError(
                f"{factor.expr} holds numbers stored as text, such as {text[numeric].iloc[0]!r}{odd}. Convert it "
                f"with pandas.to_numeric, or write C({factor.expr}) if they are categories."
            )
        if text.nunique() > MAX_COLUMNS:
            raise InputError(
                f"{factor.expr} is text with {text.nunique():,} levels, past the limit of {MAX_COLUMNS:,} columns."
            )


def _first_line(error: BaseException) -> str:
    return (str(error).splitlines() or [type(error).__name__])[0].rstrip(".") + "."
