"""`jspatial simulate`: hand the arguments to Hydra, and each composed job to the engine."""

import os
import re
import sys
import tempfile
import time
from pathlib import Path
from typing import Any
from unittest import mock

from jspatial.errors import InputError

_HELP = """\
usage: jspatial simulate [-m] [GROUP=CHOICE ...] [KEY=VALUE ...] [output=DIR]

Runs a Monte Carlo study and writes DIR/<job>/summary.csv, its draws and its configuration.

groups:
{groups}

keys:
  reps, seed, batch_size, design.rho, design.beta, map.n and any other that `--cfg job` shows

options:
  -m          sweep over comma-separated values, one job for each combination
  --cfg job   print the composed configuration and stop
  output=DIR  where to write; by default a new folder under outputs/

examples:
  jspatial simulate experiment=varying_lag reps=500 seed=0 output=out
  jspatial simulate -m experiment=lag design.rho=0.2,0.5,0.8 errors=normal,t output=sweep
"""


def config_folder() -> Path:
    """A wheel holds `conf` inside the package, and a checkout beside it."""
    package = Path(__file__).resolve().parents[1]
    return package / "conf" if (package / "conf").is_dir() else package.parent / "conf"


def main(arguments: list[str]) -> int:
    if {"-h", "--help"} & set(arguments):
        groups = sorted(path for path in config_folder().iterdir() if path.is_dir())
        lines = [
            f"  {group.name:12}{', '.join(sorted(file.stem for file in group.glob('*.yaml')))}" for group in groups
        ]
        print(_HELP.format(groups="\n".join(lines)), end="")
        return 0
    output, overrides = _split_output(arguments)
    _run_hydra(overrides, output)
    return 0


def _split_output(arguments: list[str]) -> tuple[Path, list[str]]:
    """Take out `output=`, as Hydra's grammar cannot hold every path."""
    outputs = [each.removeprefix("output=") for each in arguments if each.startswith("output=")]
    if len(outputs) > 1 or "" in outputs:
        raise InputError("output= takes one folder, and is given once.")
    # The process id keeps apart two runs that start in the same second.
    chosen = outputs[0] if outputs else f"outputs/{time.strftime('%Y-%m-%d_%H-%M-%S')}_{os.getpid()}"
    return Path(chosen).expanduser().absolute(), [each for each in arguments if not each.startswith("output=")]


def _run_hydra(arguments: list[str], output: Path) -> None:
    import hydra
    from hydra.errors import HydraException
    from omegaconf.errors import OmegaConfBaseException

    def job(config: Any) -> None:
        from jspatial.cli.job import run_job

        # A refusal travels as a file: Hydra would add words of its own to an exception, and stop the sweep.
        try:
            run_job(config, output)
        except InputError as error:
            Path(scratch, f"{time.time_ns()}-{os.getpid()}.refusal").write_text(str(error), encoding="utf-8")

    # Hydra's parser wants its flags before or after the overrides, and people put -m anywhere.
    flags = [each for each in arguments if each in ("-m", "--multirun")]
    argv = ["jspatial simulate", *flags, *(each for each in arguments if each not in flags)]
    with tempfile.TemporaryDirectory() as scratch:
        environment = {"HYDRA_FULL_ERROR": "1", "JSPATIAL_HYDRA_DIR": scratch}
        with mock.patch.dict(os.environ, environment), mock.patch.object(sys, "argv", argv):
            try:
                hydra.main(str(config_folder()), "config", version_base="1.3")(job)()
            except (HydraException, OmegaConfBaseException) as error:
                raise InputError(_explained(error)) from None
        refusals = dict.fromkeys(path.read_text(encoding="utf-8") for path in sorted(Path(scratch).glob("*.refusal")))
    if refusals:
        raise InputError("\n".join(refusals))


def _explained(error: Exception) -> str:
    text = str(error).split("Config search path:")[0].strip() or str(error.__cause__)
    unknown = re.match(r"Could not override '([^']+)'", text)
    if unknown:
        return f"{unknown[1]!r} is not a key. Put `--cfg job` in its place to see the keys of this configuration."
    return " ".join(line.strip() for line in text.splitlines() if line.strip() and not line.startswith("See http"))
