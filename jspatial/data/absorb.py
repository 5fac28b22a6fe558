"""The columns of fixed effects that a formula's right side describes."""

import functools
import itertools
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser.types import Term

from jspatial.data.formulas import variables_of, widened
from jspatial.errors import InputError

MAX_EFFECTS = 1_000_000


@functools.lru_cache(maxsize=64)
def _parse(absorb: str) -> Any:
    try:
        terms = Formula(absorb)
    except (FormulaicError, SyntaxError, ValueError):
        terms = None
    if not isinstance(terms, SimpleFormula):
        raise InputError(
            f"absorb={absorb!r} cannot be read. Write a formula's right side, such as 'C(region):C(year)'."
        )
    return terms


def absorbed_variables(absorb: Any) -> tuple[str, ...]:
    if absorb is not None and not isinstance(absorb, str):
        raise InputError(f"absorb= takes a formula's right side, such as 'C(region)', not {absorb!r}.")
    return () if absorb is None else variables_of([_parse(absorb)])


def absorbed_terms(absorb: str, frame: pd.DataFrame) -> dict[str, tuple[sp.csc_array, list[str]]]:
    """Each term's columns and their names. No level is left out as a baseline: only the span matters."""
    found, frame = {}, widened(_parse(absorb), frame)
    for term in _parse(absorb):
        factors = [_factor(factor, frame) for factor in term.factors if factor.eval_method.value != "literal"]
        if not factors:
            continue
        if np.prod([float(len(names)) for _, names in factors]) > MAX_EFFECTS:
            raise InputError(f"The term {term} has more than {MAX_EFFECTS:,} levels. Absorb a coarser one.")
        matrix = functools.reduce(_row_products, (values for values, _ in factors))
        names = [":".join(parts) for parts in itertools.product(*(names for _, names in factors))]
        used = np.flatnonzero(abs(matrix).sum(axis=0))
        found[str(term)] = sp.csc_array(matrix)[:, used], [names[j] for j in used]
    return found


def _factor(factor: Any, frame: pd.DataFrame) -> tuple[sp.csr_array, list[str]]:
    try:
        with np.errstate(all="ignore"):
            matrix = SimpleFormula([Term([factor])]).get_model_matrix(
                frame, output="sparse", na_action="ignore", ensure_full_rank=False, context={}
            )
    except (FormulaicError, ValueError, TypeError) as error:
        raise InputError(f"absorb= cannot evaluate {factor}: {str(error).splitlines()[0]}") from None
    values = sp.csr_array(matrix.__wrapped__, dtype=float)
    if not np.isfinite(values.data).all():
        raise InputError(
            f"{factor} in absorb= is infinite or undefined in some rows. Correct the values or the transform."
        )
    return values, [name.removeprefix(str(factor)).strip("[]") or name for name in matrix.model_spec.column_names]


def _row_products(left: sp.csr_array, right: sp.csr_array) -> sp.csr_array:
    """Every product of a column of each."""
    entries = left.tocoo()
    paired = right[entries.row].tocoo()
    columns = entries.col[paired.row].astype(np.int64) * right.shape[1] + paired.col
    shape = (left.shape[0], left.shape[1] * right.shape[1])
    return sp.csr_array((entries.data[paired.row] * paired.data, (entries.row[paired.row], columns)), shape=shape)
