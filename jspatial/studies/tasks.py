"""What a study can do to each sample: estimate, test, or choose a model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax import Array

from jspatial.core import Status
from jspatial.errors import InputError, listing, require_choice, require_level, suggestion
from jspatial.models import diagnostics
from jspatial.models.design import Design
from jspatial.models.estimator import Estimator
from jspatial.models.inference import tail
from jspatial.models.kernel import Sample
from jspatial.models.many import compact
from jspatial.models.nulls import as_null, describe, likelihood_ratios
from jspatial.models.procedures import LM_TESTS, PROCEDURES, anselin, elhorst
from jspatial.studies.estimators import bind
from jspatial.studies.records import Record

_IV_TESTS = ("anselin_kelejian", "sargan", "hansen_j", "first_stage_f")
_OLS_TESTS = ("jarque_bera", "breusch_pagan", "koenker", "white", "moran", *LM_TESTS, "lm_sarma")


class Batch:
    """Samples with their keys. Each model is fitted to them once, however many tasks ask for it."""

    def __init__(self, samples: Sample, keys: Array) -> None:
        self.samples, self.keys = samples, keys
        self._fits: dict[Any, Any] = {}

    def fit(self, estimator: Estimator) -> Any:
        key = (estimator.options, id(estimator.m))
        if key not in self._fits:
            self._fits[key] = jax.tree.map(np.asarray, estimator.run(self.samples))
        return self._fits[key]


@dataclass(frozen=True)
class Task:
    """`run` maps a batch to the values of `record`, which names them in order."""

    record: Record
    estimators: tuple[Estimator, ...]
    run: Callable[[Batch], tuple[Any, ...]]


def _record(kind: str, label: str, items: Any, facts: dict[str, Any], *fields: str) -> Record:
    return Record(kind, label, tuple(items), facts, dict.fromkeys(fields, np.empty(0)))


def estimation(label: str, design: Design, options: Mapping[str, Any]) -> Task:
    estimator = bind(design, options)

    def run(batch: Batch) -> tuple[Any, ...]:
        params, bse, sigma2, _, status = compact(batch.fit(estimator))
        return params, bse, status, sigma2

    facts = {
        "truth": [design.truth.get(name, 0.0) for name in estimator.names],
        "df": None if np.isinf(estimator.residual_df) else estimator.residual_df,
    }
    return Task(
        _record("draws", label, estimator.names, facts, "estimate", "se", "status", "sigma2"), (estimator,), run
    )


def testing(label: str, design: Design, given: Mapping[str, Any]) -> Task:
    options = dict(given)
    name = options.pop("test", label)
    if name in _NULL_TESTS:
        return _null_test(label, design, name, options)
    family = str(name).split(":")[0]
    if family not in _IV_TESTS + _OLS_TESTS:
        known = (*_NULL_TESTS, *_OLS_TESTS, *_IV_TESTS)
        raise InputError(f"{name!r} is not a test.{suggestion(name, known)} The tests are {listing(known, 30)}.")
    if family in _IV_TESTS:
        options = {"method": "iv"} | ({"cov": "robust"} if name == "hansen_j" else {}) | options
    elif not options:
        options = {"model": "ols"}
    estimator = bind(design, options)
    available = diagnostics.names_of(estimator)
    # First-stage statistics are matched to the regressors in order, so they are computed together.
    names = tuple(each for each in available if each.split(":")[0] == family)
    if not names or name not in (family, *names):
        raise InputError(f"{name} does not apply to this fit, whose tests are {listing(available, 30)}.")
    context, chosen = diagnostics.context_of(estimator, names), names.index(name) if name in names else 0

    def run(batch: Batch) -> tuple[Any, ...]:
        fits = batch.fit(estimator)
        value, df, denominator = np.asarray(
            diagnostics.diagnose_batch(estimator.recipe, names, batch.samples, fits, context)
        )[:, chosen].T
        return _outcome(value, tail(value, df, denominator), fits.status)

    return Task(_record("tests", label, [names[chosen]], {}, "statistic", "pvalue", "status"), (estimator,), run)


def _outcome(statistic: np.ndarray, pvalue: np.ndarray, status: np.ndarray) -> tuple[Any, ...]:
    return (
        statistic,
        pvalue,
        np.where((status == Status.CONVERGED) & np.isnan(pvalue), Status.SINGULAR, status).astype(np.int8),
    )


def _wald(estimator: Estimator, null: Any, batch: Batch) -> tuple[Any, ...]:
    if null.fixed[-1]:
        raise InputError("A Wald test cannot restrict sigma2. Leave it out, or use the test 'lr'.")
    fits, chosen = batch.fit(estimator), np.flatnonzero(null.fixed)
    gaps, cov = fits.params[:, chosen] - null.values[chosen], fits.cov[:, chosen][:, :, chosen]
    usable = (fits.status == Status.CONVERGED) & np.isfinite(cov).all(axis=(1, 2))
    value = np.full(len(gaps), np.nan)
    value[usable] = np.sum(gaps[usable] * np.linalg.solve(cov[usable], gaps[usable, :, None])[..., 0], axis=1)
    value /= 1 if np.isinf(estimator.residual_df) else len(chosen)
    return _outcome(value, tail(value, len(chosen), estimator.residual_df), fits.status)


def _likelihood_ratio(estimator: Estimator, null: Any, batch: Batch) -> tuple[Any, ...]:
    value, status = likelihood_ratios(estimator, null, batch.samples, batch.fit(estimator))
    return _outcome(value, tail(value, null.fixed.sum()), status)


_NULL_TESTS = {"wald": _wald, "lr": _likelihood_ratio}


def _null_test(label: str, design: Design, name: str, options: dict[str, Any]) -> Task:
    given = options.pop("null", None)
    estimator = bind(design, options)
    if given is None:
        raise InputError(
            f"The test {name} needs a null: a mapping such as {{'rho': 0}}, or a list of names to test at their "
            "true values."
        )
    if not isinstance(given, Mapping):
        truth = design.truth | {"sigma2": design.sigma2}
        given = {each: truth.get(each, 0.0) for each in ([given] if isinstance(given, str) else given)}
    null = as_null(estimator, given, likelihood=name != "wald")
    record = _record("tests", label, [describe(given)], {}, "statistic", "pvalue", "status")
    return Task(record, (estimator,), lambda batch: _NULL_TESTS[name](estimator, null, batch))


def selecting(label: str, design: Design, given: Mapping[str, Any]) -> Task:
    if unknown := set(given) - {"procedure", "alpha"}:
        raise InputError(f"{listing(unknown)} is not an option. The options are procedure and alpha.")
    procedure, alpha = given.get("procedure", label), require_level(given.get("alpha", 0.05), "alpha")
    require_choice("procedure", procedure, PROCEDURES)
    models = PROCEDURES[procedure]
    estimators = {model: bind(design, {"model": model}) for model in (["ols"] if procedure == "anselin" else models)}

    def upward(batch: Batch) -> tuple[list[str], np.ndarray]:
        ols = estimators["ols"]
        rows = diagnostics.diagnose_batch(
            ols.recipe, LM_TESTS, batch.samples, batch.fit(ols), diagnostics.context_of(ols, LM_TESTS)
        )
        values = np.asarray(rows)[..., 0]
        status = np.where(np.isfinite(values).all(axis=1), Status.CONVERGED, Status.SINGULAR)
        return [anselin(dict(zip(LM_TESTS, row, strict=True)), alpha)[0] for row in values.tolist()], status

    def downward(batch: Batch) -> tuple[list[str], np.ndarray]:
        fits = {model: batch.fit(each) for model, each in estimators.items()}
        sizes, nests = [len(each.names) for each in estimators.values()], estimators["sdm"].nests_error_model
        rows = np.transpose([each.llf for each in fits.values()]).tolist()
        found = [dict(zip(models, zip(row, sizes, strict=True), strict=True)) for row in rows]
        return [elhorst(each.__getitem__, alpha, nests)[0] for each in found], np.max(
            [each.status for each in fits.values()], axis=0
        )

    def run(batch: Batch) -> tuple[Any, ...]:
        chosen, status = (upward if procedure == "anselin" else downward)(batch)
        return np.array(chosen)[:, None] == np.array(models), status.astype(np.int8)

    return Task(
        _record("selections", label, models, {"truth": design.model}, "chosen", "status"),
        tuple(estimators.values()),
        run,
    )
