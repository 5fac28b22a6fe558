"""One Hydra job: from a composed configuration to a scenario, its folder and its printed table."""

import inspect
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import jax
from hydra.core.hydra_config import HydraConfig
from hydra.utils import get_object
from omegaconf import DictConfig, OmegaConf

from jspatial import weights
from jspatial.errors import InputError, listing, require_choice, suggestion
from jspatial.models.design import Design
from jspatial.studies.engine import Scenario
from jspatial.studies.storage import run_in_folder, write_table

_KEYS = ("map", "design", "errors", "estimators", "device", "reps", "seed", "batch_size")
_MAPS: dict[str, Callable[..., weights.Weights]] = {
    "lattice": weights.lattice,
    "random_planar": weights.random_planar,
    "example": weights.example,
    "file": weights.read,
}
_DESIGN_KEYS = ("beta", "rho", "lam", "sigma2", "theta", "heteroskedasticity", "z_seed")


def run_job(config: DictConfig, output: Path) -> None:
    settings: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    _section(settings, "", _KEYS)
    hydra: Any = HydraConfig.get()
    folder = output / str(OmegaConf.select(hydra, "job.num", default=0))
    with jax.default_device(_device(_section(settings.get("device"), "device", ("platform",)).get("platform"))):
        scenario = Scenario(_design(settings), _estimators(settings), settings.get("seed"), settings.get("batch_size"))
        study = run_in_folder(scenario, settings.get("reps"), folder, settings)
    table = study.table()
    write_table(table, folder / "summary.csv")
    shown = table[["estimator", "parameter", "truth", "bias", "sd", "rmse", "coverage", "usable", "failed"]]
    print(f"{' '.join(hydra.overrides.task)}\n{shown.to_string(index=False, float_format='{:.4f}'.format)}".lstrip())
    print(f"Written to {folder}, with Monte Carlo errors.\n", flush=True)


def _section(values: Any, name: str, known: Collection[str]) -> dict[str, Any]:
    """Hydra lets `+key=` add anything, so a misspelling there is caught here."""
    if not isinstance(values, dict):
        raise InputError(f"{name} must be a group of keys, not {values!r}. Choose one with {name}=NAME.")
    for key in values:
        if key not in known:
            path = f"{name}.{key}".lstrip(".")
            raise InputError(f"{path!r} is not a key.{suggestion(key, known)} The keys there are {listing(known, 20)}.")
    return values


def _device(platform: Any) -> Any:
    require_choice("device.platform", platform, ("cpu", "gpu"))
    try:
        return jax.local_devices(backend=platform)[0]
    except RuntimeError:
        raise InputError(
            f"device={platform} was asked for, but JAX finds no {platform.upper()}. For a GPU, install the `cuda` "
            "extra and check the driver; or use device=cpu."
        ) from None


def _map(values: Any) -> weights.Weights:
    kind = values.get("kind") if isinstance(values, dict) else None
    require_choice("map.kind", kind, _MAPS)
    build = _MAPS[str(kind)]
    parameters = inspect.signature(build).parameters
    arguments = {key: value for key, value in _section(values, "map", ["kind", *parameters]).items() if key != "kind"}
    for name, parameter in parameters.items():
        if parameter.default is parameter.empty and name not in arguments:
            raise InputError(f"A map of kind {kind} needs map.{name}. Add it with +map.{name}=...")
    return build(**arguments)


def _function(name: Any) -> Any:
    """A dotted name stands for a user's function; anything else stands for itself."""
    if not isinstance(name, str) or "." not in name:
        return name
    try:
        return get_object(name)
    except (ImportError, ValueError) as error:
        raise InputError(
            f"{name} cannot be imported ({error.__cause__ or error}). Put its folder on PYTHONPATH."
        ) from None


def _design(settings: dict[str, Any]) -> Design:
    values: dict[str, Any] = {"beta": None} | _section(settings.get("design"), "design", _DESIGN_KEYS)
    values["heteroskedasticity"] = _function(values.get("heteroskedasticity"))
    law = _section(settings.get("errors"), "errors", ("law",)).get("law")
    return Design(_map(settings.get("map")), errors=_function(law), **values)


def _estimators(settings: dict[str, Any]) -> Any:
    given = settings.get("estimators")
    if not isinstance(given, dict):
        return given
    chosen = {
        label: value if isinstance(value, dict) else {"method": value}
        for label, value in given.items()
        if value is not None
    }
    return {
        label: {key: _function(value) if key == "method" else value for key, value in options.items()}
        for label, options in chosen.items()
    }
