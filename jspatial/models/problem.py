"""A user's table, formula and options, made ready for the kernel."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jspatial.data import formulas
from jspatial.data.checks import constant_columns, require_finite
from jspatial.data.frames import Rows, select_rows
from jspatial.errors import InputError, listing
from jspatial.models.estimator import Columns, Estimator
from jspatial.models.kernel import Sample
from jspatial.models.options import Options, resolve
from jspatial.weights.matching import match_weights
from jspatial.weights.weights import Weights, as_weights


@dataclass(frozen=True, eq=False)
class Problem:
    formula: formulas.ParsedFormula
    response: str
    spec: Any  # formulaic's record of levels and transforms, which repeats X on new rows
    unit: str | None
    rows: Rows
    sample: Sample
    estimator: Estimator
    instruments: tuple[str, ...] = ()

    @property
    def notes(self) -> tuple[str, ...]:
        return self.rows.notes + island_notes(self.estimator)

    def checked(self) -> "Problem":
        instruments = self.estimator.check_regressors(self.sample)
        self.estimator.check_response(self.sample, self.response)
        return replace(self, instruments=instruments)

    def with_model(self, model: str) -> "Problem":
        """The same rows and columns under another model, by maximum likelihood."""
        plain = replace(self.estimator, options=resolve(model), error_weights=None, varying=self.estimator.varying[:0])
        return replace(self, estimator=plain).checked()


def build_problem(
    formula: formulas.ParsedFormula,
    data: pd.DataFrame,
    w: Weights,
    options: Options,
    error_weights: Any,
    unit: str | None,
    missing: str,
) -> Problem:
    formulas.require_columns(options.varying, data.columns, "varying=")
    rows = select_rows(data, formula.variables + options.varying, w, unit, missing)
    m = None if error_weights is None else match_weights(as_weights(error_weights), w)._take(rows.units)
    response, sample, columns, spec = evaluate_formula(formula, rows)
    estimator = Estimator(options, columns, w._take(rows.units), m, varying_columns(rows, options.varying))
    return Problem(formula, response, spec, unit, rows, sample, estimator).checked()


def evaluate_formula(formula: formulas.ParsedFormula, rows: Rows) -> tuple[str, Sample, Columns, Any]:
    response = formulas.evaluate(formula.response, rows.frame)
    if len(response.names) != 1:
        raise InputError(f"The response {formula.response} must be one numeric column. Convert it to numbers.")
    block = formulas.evaluate(formula.regressors, rows.frame)
    outside = None
    outside_names: tuple[str, ...] = ()
    if formula.instruments is not None:
        extra = formulas.evaluate(formula.instruments, rows.frame)
        new = [j for j, name in enumerate(extra.names) if name != "Intercept" and name not in block.names]
        outside, outside_names = extra.values[rows.order][:, new], tuple(extra.names[j] for j in new)
    endogenous = tuple(j for term in formula.endogenous for j in block.terms[term])
    columns = Columns(block.names, constant_columns(block.values), endogenous, outside_names, block.terms)
    sample = Sample(response.values[rows.order, 0], block.values[rows.order], outside)
    return response.names[0], sample, columns, block.spec


def varying_columns(rows: Rows, names: tuple[str, ...]) -> np.ndarray:
    """The values of z, with shape (p - 1, n)."""
    values = np.empty((len(names), len(rows.frame)))
    for j, name in enumerate(names):
        if not pd.api.types.is_numeric_dtype(rows.frame[name]):
            raise InputError(
                f"varying= needs numeric columns, and {name} is not. Code a category as columns of 0 and 1."
            )
        values[j] = rows.frame[name].to_numpy(float)
    require_finite(values.T, names, rows.frame.index)
    return values[:, rows.order]


def island_notes(estimator: Estimator) -> tuple[str, ...]:
    terms, w, m = estimator.options.terms, estimator.w, estimator.m
    notes = []
    if (terms.lag or terms.durbin or m is w) and w.islands:
        notes.append(f"These units have no neighbours, so their spatial lags are zero: {listing(w.islands)}.")
        if w.standardize == "row" and (terms.durbin or terms.lag):
            lagged = "the response and of each lagged regressor" if terms.lag else "each lagged regressor"
            notes[0] += (
                f" The estimates then depend on the origin of {lagged}, unless the formula has a dummy for these units."
            )
    if m is not None and m is not w and m.islands:
        notes.append(f"These units have no neighbours in error_weights: {listing(m.islands)}.")
    return tuple(notes)
