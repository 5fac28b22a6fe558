"""Reading and writing weights files, by their suffix."""

from pathlib import Path
from typing import Any

from jspatial.errors import InputError
from jspatial.files import PathLike, existing_file, read_text, replacing
from jspatial.weights.gal import format_gal, parse_gal
from jspatial.weights.weights import Weights, as_weights


def read(path: PathLike, standardize: str = "row", *, encoding: str | None = None) -> Weights:
    """Read a GAL file. Its ids are labels, and its units keep the order of the file."""
    file = existing_file(path)
    _require_gal(file)
    return Weights(*parse_gal(read_text(file, encoding), str(path)), standardize)


def write(weights: Any, path: PathLike) -> None:
    """Write a GAL file, from which `read` with the same `standardize` gives the same weights."""
    _require_gal(Path(path))
    text = format_gal(as_weights(weights))
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")


def _require_gal(path: Path) -> None:
    if path.suffix.lower() != ".gal":
        raise InputError(f"{path} is not named as a weights file. Its name must end in .gal.")
