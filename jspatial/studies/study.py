"""The result of `simulate`."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from jspatial.errors import InputError, require_integer
from jspatial.studies.measures import estimator_table
from jspatial.studies.records import Record


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """Results are held as compact arrays, and each frame is built when it is asked for."""

    reps: int
    _records: tuple[Record, ...]
    _sampler: Callable[[int], pd.DataFrame]

    @property
    def draws(self) -> pd.DataFrame:
        """A row per `estimator`, `rep` and `parameter`: `estimate`, `se`, `converged`, `status`, `sigma2`."""
        return self._frame("draws", "estimators")

    def table(self, level: float = 0.95) -> pd.DataFrame:
        """A row per `estimator` and `parameter`, over the converged fits.

        It has `truth`, then `bias`, `sd`, `rmse`, `mean_se` and the `coverage` of Wald intervals at `level`,
        each with its Monte Carlo error as `<measure>_mcse`, then the counts `usable` and `failed`.
        """
        return estimator_table(self._of_kind("draws"), level)

    def sample(self, i: int) -> pd.DataFrame:
        """Sample i as a frame indexed by the weights' ids, ready for `fit`."""
        return self._sampler(require_integer("i", i, 0, self.reps - 1))

    def __repr__(self) -> str:
        return f"Study(reps={self.reps}, labels={[record.label for record in self._records]})"

    def _of_kind(self, kind: str) -> list[Record]:
        return [record for record in self._records if record.kind == kind]

    def _frame(self, kind: str, option: str) -> pd.DataFrame:
        if not self._of_kind(kind):
            raise InputError(f"This study ran no {option}. Name some with simulate(..., {option}=...).")
        return pd.concat([record.frame() for record in self._of_kind(kind)], ignore_index=True)
