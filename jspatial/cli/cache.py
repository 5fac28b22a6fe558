"""The disk cache of compiled kernels, which only the command line switches on."""

import hashlib
import os
import platform
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

_MOST_BYTES = 2**29
_UNREADABLE = re.compile(r"Error reading persistent compilation cache entry for '(\w+)'")


def folder() -> Path | None:
    """Compiled code is run when it is loaded, so the folder must be one that nobody else can write to."""
    chosen = os.environ.get("JSPATIAL_CACHE")
    if chosen in ("", "off"):
        return None
    try:
        root = Path(chosen or Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "jspatial")).expanduser()
        place = root / _processor()
        for each in (root, place):
            each.mkdir(0o700, parents=True, exist_ok=True)
            if hasattr(os, "getuid") and (each.stat().st_uid != os.getuid() or each.stat().st_mode & 0o022):
                return None
    except (OSError, RuntimeError):
        return None
    return place


@contextmanager
def caching(wanted: bool) -> Iterator[None]:
    """A cache that cannot be used costs only time, so it is passed over in silence."""
    place = folder() if wanted else None
    if place is None:
        yield
        return
    # XLA logs an error of several lines for each entry that it loads, about tuning flags that do no harm.
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    import jax

    jax.config.update("jax_compilation_cache_dir", str(place))
    jax.config.update("jax_compilation_cache_max_size", _MOST_BYTES)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
    with warnings.catch_warnings():
        show = warnings.showwarning

        def heal(message: Any, *rest: Any, **options: Any) -> None:
            # JAX never replaces an entry that a kill or a full disk cut short.
            if cut_short := _UNREADABLE.match(str(message)):
                for entry in place.glob(f"{cut_short[1]}-*"):
                    entry.unlink(missing_ok=True)
            elif "persistent compilation cache" not in str(message):
                show(message, *rest, **options)

        warnings.showwarning = heal
        yield


def _processor() -> str:
    """Machines that share a home folder may not share an instruction set."""
    info = Path("/proc/cpuinfo")
    found = re.search(r"^(flags|Features).*", info.read_text(), re.M) if info.exists() else None
    return hashlib.sha256(f"{platform.machine()} {found[0] if found else platform.processor()}".encode()).hexdigest()[
        :12
    ]
