"""The results of one estimator or test over a range of replications, as arrays or as a long frame."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jspatial.core import Status

# For each kind of record, what its frame calls the label and the items.
HEADINGS = {"draws": ("estimator", "parameter"), "tests": ("test", "hypothesis"), "selections": ("procedure", "model")}
_STATUS_NAMES = pd.Index([status.name.lower() for status in Status])


@dataclass(frozen=True, eq=False)
class Record:
    kind: str
    label: str
    items: tuple[str, ...]
    facts: dict[str, Any]  # what the measures need beside the values, such as the truth; plain JSON
    values: dict[str, np.ndarray]  # each (reps, items), or (reps,) if the items share it

    def column(self, name: str, item: int) -> np.ndarray:
        array = self.values[name]
        return array if array.ndim == 1 else array[:, item]

    def frame(self, first: int = 0) -> pd.DataFrame:
        reps, width = len(self.values["status"]), len(self.items)
        label, item = HEADINGS[self.kind]
        columns: dict[str, Any] = {
            label: self.label,
            "rep": np.repeat(np.arange(first, first + reps), width),
            item: pd.Index(self.items).take(np.tile(np.arange(width), reps)),
        }
        for name, array in self.values.items():
            flat = array.ravel() if array.ndim == 2 else np.repeat(array, width)
            if name == "status":
                columns["converged"] = flat == Status.CONVERGED
            columns[name] = _STATUS_NAMES.take(flat) if name == "status" else flat
        return pd.DataFrame(columns)

    def layout(self) -> dict[str, Any]:
        shapes = {name: array.ndim for name, array in self.values.items()}
        return {"kind": self.kind, "label": self.label, "items": list(self.items), "facts": self.facts, "ndim": shapes}

    @classmethod
    def from_frame(cls, layout: dict[str, Any], frame: pd.DataFrame) -> "Record":
        rows = frame[frame[HEADINGS[layout["kind"]][0]] == layout["label"]]
        values = {}
        for name, ndim in layout["ndim"].items():
            flat = _STATUS_NAMES.get_indexer(rows[name]).astype(np.int8) if name == "status" else rows[name].to_numpy()
            square = flat.reshape(-1, len(layout["items"]))
            values[name] = square if ndim == 2 else square[:, 0].copy()
        return cls(layout["kind"], layout["label"], tuple(layout["items"]), layout["facts"], values)


def joined(parts: list[list[Record]]) -> list[Record]:
    """The records of consecutive ranges of replications, as those of one, in the order of the last.

    They meet by label, as a command that resumes a study may name them in another order.
    """
    by_label = [{(each.kind, each.label): each for each in part} for part in parts]
    return [
        replace(
            last, values={name: np.concatenate([part[key].values[name] for part in by_label]) for name in last.values}
        )
        for key, last in by_label[-1].items()
    ]


def cut(records: list[Record], held: range, wanted: range) -> list[Record]:
    """The `wanted` replications, from records of those `held`."""
    rows = slice(wanted.start - held.start, wanted.stop - held.start)
    return [replace(each, values={name: array[rows] for name, array in each.values.items()}) for each in records]
