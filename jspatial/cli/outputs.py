"""What `fit` and `explore` print and write."""

import json
import math
import shlex
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from jspatial.errors import SpatialWarning
from jspatial.report.pages import Page, render, write_page


@contextmanager
def noting() -> Iterator[list[str]]:
    """Show each of our warnings once, and keep it for the report."""
    notes: list[str] = []
    with warnings.catch_warnings():
        show = warnings.showwarning

        def keep(message: Any, category: Any, *rest: Any, **options: Any) -> None:
            if str(message) not in notes:
                notes.extend([str(message)] * (category is SpatialWarning))
                show(message, category, *rest, **options)

        warnings.simplefilter("always", SpatialWarning)
        warnings.showwarning = keep
        yield notes


def print_json(value: Any) -> None:
    def finite(each: Any) -> Any:
        if isinstance(each, dict):
            return {key: finite(item) for key, item in each.items()}
        if isinstance(each, list):
            return list(map(finite, each))
        return None if isinstance(each, float) and not math.isfinite(each) else each

    print(json.dumps(finite(value), indent=2))


def report(page: Page, notes: list[str], arguments: list[str], path: str) -> None:
    write_page(page, render(page), notes, shlex.join(["jspatial", *arguments]), path)
