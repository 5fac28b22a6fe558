"""A job's folder: its configuration, its draws in parts, and its summary. docs/study-folders.md has the format."""

import hashlib
import json
import platform
import re
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import yaml

from jspatial import __version__
from jspatial.errors import InputError
from jspatial.files import replacing
from jspatial.progress import progress_bar
from jspatial.studies.engine import Scenario
from jspatial.studies.records import Record, joined
from jspatial.studies.study import Study
from jspatial.weights.weights import Weights

FORMAT_VERSION = 1
# These settings change how a study is computed, or how much of it, and no draw.
_INCIDENTAL = ("reps", "batch_size", "device")
_PART = re.compile(r"part-(\d+)-(\d+)\.parquet")
_PART_REPS = 2**14


def run_in_folder(scenario: Scenario, reps: int, folder: Path, settings: dict[str, Any]) -> Study:
    """Compute the replications that `folder` lacks, and write the summary of the first `reps`."""
    reps = scenario.check_reps(reps)
    settings = settings | {"weights_digest": _digest(scenario.design.weights)}
    _claim(folder, settings)
    kinds = list(dict.fromkeys(task.record.kind for task in scenario.tasks))
    parts: list[list[Record]] = []
    done = 0
    with progress_bar(reps, "Simulating") as advance:
        while done < reps:
            stop, records = _stored_part(folder, kinds, done) or (min(reps, done + _PART_REPS), [])
            if records:
                advance(min(stop, reps) - done)
            else:
                records = scenario.run(range(done, stop), advance)
                _write_part(folder, records, range(done, stop))
            parts.append(records)
            done = stop
    study = Study(reps, tuple(joined(list(pieces), reps) for pieces in zip(*parts, strict=True)), scenario.sample)
    _write_settings(folder, settings)
    return study


def write_summaries(study: Study, folder: Path) -> list[pd.DataFrame]:
    kinds = {record.kind for record in study._records}
    tables = {"summary.csv": study.table()}
    if "tests" in kinds:
        tables["tests.csv"] = study.test_table()
    if "selections" in kinds:
        tables["selection.csv"] = study.selection_table()
    for name, table in tables.items():
        with replacing(folder / name) as draft:
            table.to_csv(draft, index=False)
    return list(tables.values())


def _digest(w: Weights) -> str:
    """A map file can change under the same name. Single precision ignores rounding between machines."""
    matrix = w.sparse
    parts = matrix.indptr.astype("<i8"), matrix.indices.astype("<i8"), matrix.data.astype("<f4")
    return hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()[:16]


def _claim(folder: Path, settings: dict[str, Any]) -> None:
    """Make the folder ours, unless it holds anything but this configuration's own results."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"The folder {folder} cannot be made: {error.strerror}. Choose another output=.") from None
    if not (folder / "config.yaml").exists():
        if any(not path.name.startswith(".") for path in folder.iterdir()):
            raise InputError(f"{folder} holds files that are not a study. Choose another output=.")
        _write_settings(folder, settings)
        return
    stored, wanted = dict(_flattened(read_settings(folder))), dict(_flattened(settings))
    differences = [
        f"{key} is {stored.get(key)} there and {wanted.get(key)} here"
        for key in stored | wanted
        if stored.get(key) != wanted.get(key) and key.split(".")[0] not in _INCIDENTAL
    ]
    if differences:
        raise InputError(f"{folder} holds another configuration: {'; '.join(differences)}. Choose another output=.")


def read_settings(folder: Path) -> dict[str, Any]:
    path = folder / "config.yaml"
    try:
        stored = yaml.safe_load(path.read_text(encoding="utf-8"))
        found, settings = int(stored["format_version"]), dict(stored["config"])
    except (OSError, ValueError, TypeError, KeyError, yaml.YAMLError):
        raise InputError(f"{path} is not the configuration of a study. Restore it, or choose another folder.") from None
    if found > FORMAT_VERSION:
        raise InputError(f"{folder} has format version {found}, from a newer jspatial. Upgrade to open it.")
    return settings


def _write_settings(folder: Path, settings: dict[str, Any]) -> None:
    versions = {"jspatial": __version__, "python": platform.python_version()}
    versions |= {name: version(name) for name in ("jax", "jaxlib", "numpy", "scipy", "pandas")}
    with replacing(folder / "config.yaml") as draft:
        whole = {"format_version": FORMAT_VERSION, "config": settings, "versions": versions}
        draft.write_text(yaml.safe_dump(whole, sort_keys=False, allow_unicode=True), encoding="utf-8")


def _flattened(settings: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in settings.items():
        if isinstance(value, dict) and value:
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _write_part(folder: Path, records: list[Record], reps: range) -> None:
    for kind in dict.fromkeys(record.kind for record in records):
        chosen = [record for record in records if record.kind == kind]
        frame = pd.concat([record.frame(reps.start) for record in chosen], ignore_index=True)
        about = {"format_version": FORMAT_VERSION, "records": [record.layout() for record in chosen]}
        table = pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata(
            {"jspatial": json.dumps(about)}
        )
        with replacing(folder / kind / f"part-{reps.start:09d}-{reps.stop:09d}.parquet") as draft:
            draft.parent.mkdir(exist_ok=True)
            pq.write_table(table, draft, write_page_checksum=True)


def _stored_part(folder: Path, kinds: list[str], start: int) -> tuple[int, list[Record]] | None:
    """The part that begins at `start`, with its end. One that is damaged or incomplete is removed."""
    names = {path.name for kind in kinds for path in (folder / kind).glob(f"part-{start:09d}-*.parquet")}
    for name in sorted(names, reverse=True):
        if (match := _PART.fullmatch(name)) is None:
            continue
        try:
            return int(match[2]), [record for kind in kinds for record in _read_part(folder / kind / name)]
        except (OSError, ValueError, KeyError, TypeError):
            for kind in kinds:
                (folder / kind / name).unlink(missing_ok=True)
    return None


def _read_part(path: Path) -> list[Record]:
    with pq.ParquetFile(path, page_checksum_verification=True) as file:
        table = file.read()
    frame = table.to_pandas()
    return [Record.from_frame(layout, frame) for layout in json.loads(table.schema.metadata[b"jspatial"])["records"]]
