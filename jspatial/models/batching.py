"""Running a kernel over many samples in batches of one size, on every core."""

import functools
import os
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np
from threadpoolctl import ThreadpoolController

from jspatial.errors import InputError, require_integer

# A CPU is fastest when a batch stays near its caches; a GPU needs a large one to be busy.
_BUDGET_BYTES = {"cpu": 2**25, "other": 2**31}
_MOST_SAMPLES = {"cpu": 512, "other": 2**15}
MAX_BATCH_BYTES = 2**33
MAX_REPS = 100_000_000
_QUIET_SECONDS = 2.0


def batch_size_for(bytes_per_sample: int, requested: int | None = None, reps: int | None = None) -> int:
    """The requested size, or the largest power of two that fits the memory budget.

    With `reps`, a short job gets a smaller batch. A study passes none, so that every length of it runs
    the same compiled kernel and gives the same bits.
    """
    if requested is not None:
        size = min(require_integer("batch_size", requested), reps or MAX_REPS)
        if size > 1 and size * bytes_per_sample > MAX_BATCH_BYTES:
            raise InputError(
                f"batch_size={requested:,} needs about {size * bytes_per_sample / 2**30:,.0f} GB, past the limit of "
                f"{MAX_BATCH_BYTES // 2**30} GB. Leave it out to have it chosen."
            )
        return size
    kind = "cpu" if _device().platform == "cpu" else "other"
    fitting = max(1, min(_BUDGET_BYTES[kind] // bytes_per_sample, _MOST_SAMPLES[kind]))
    return min(2 ** (fitting.bit_length() - 1), 2 ** ((reps or MAX_REPS) - 1).bit_length())


@contextmanager
def computing(device: Any = None) -> Iterator[None]:
    """64 bits on a named device, for this thread alone. Both are part of the key of a compiled kernel."""
    with jax.enable_x64(), jax.default_device(device or _device()):
        yield


def padded(array: np.ndarray, start: int, size: int) -> np.ndarray:
    """`size` rows from `start`, repeating the last where the array runs out, so that no shape is new."""
    if start + size <= len(array):
        return array[start : start + size]
    return array[np.minimum(np.arange(start, start + size), len(array) - 1)]


def run_batches(
    work: Callable[[int], Any], reps: range, size: int, advance: Callable[[int], None] = lambda _: None
) -> Any:
    """Gather `work(first)`, a pytree of arrays for samples first to first + size, over `reps`.

    Batches start at multiples of `size`, so that a sample has the same place in its batch in any run.
    """
    starts = range(reps.start - reps.start % size, reps.stop, size)
    pending, lock, stopped, device = iter(starts), threading.Lock(), threading.Event(), _device()
    gathered: list[Any] = []

    def drain() -> None:
        with computing(device):
            while not stopped.is_set():
                with lock:
                    first = next(pending, None)
                if first is None:
                    return
                keep(first, jax.tree.map(np.asarray, work(first)))

    def keep(first: int, batch: Any) -> None:
        low, high = max(first, reps.start), min(first + size, reps.stop)
        with lock:
            if not gathered:
                gathered.append(jax.tree.map(lambda part: np.empty((len(reps), *part.shape[1:]), part.dtype), batch))
            for whole, part in zip(jax.tree.leaves(gathered[0]), jax.tree.leaves(batch), strict=True):
                whole[low - reps.start : high - reps.start] = part[low - first : high - first]
            advance(high - low)

    def guarded() -> None:
        try:
            drain()
        finally:
            stopped.set()

    # Small factorisations gain nothing from BLAS threads, so each core takes whole batches instead.
    workers = min(len(starts), _cores())
    with _blas().limit(limits=1, user_api="blas"), ThreadPoolExecutor(workers) as pool:
        helpers = [pool.submit(guarded) for _ in range(workers - 1)]
        guarded()
        for helper in helpers:
            helper.result()
    return gathered[0]


@contextmanager
def progress_bar(total: int, label: str, show: bool | None = None) -> Iterator[Callable[[int], None]]:
    """Yields `advance(count)`. By default the bar appears once a run proves long, and only on a screen."""
    began, done = time.monotonic(), 0
    bar: Any = None

    def advance(count: int) -> None:
        nonlocal done, bar
        done += count
        if bar is None and (show or (show is None and done < total and time.monotonic() - began > _QUIET_SECONDS)):
            bar = _started_bar(total, label, forced=bool(show))
        if bar is not None:
            bar.update(bar.task_ids[0], completed=done)

    try:
        yield advance
    finally:
        if bar is not None:
            bar.stop()


def _started_bar(total: int, label: str, forced: bool) -> Any:
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    hidden = not (forced or console.is_terminal or console.is_jupyter)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    bar = Progress(*columns, console=console, transient=not forced, disable=hidden, redirect_stdout=False)
    bar.add_task(label, total=total)
    bar.start()
    return bar


def _device() -> Any:
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return jax.local_devices(backend=chosen)[0] if chosen is None or isinstance(chosen, str) else chosen


def _cores() -> int:
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # Launchers tell each worker its share of the machine through this variable.
    share = os.environ.get("OMP_NUM_THREADS", "")
    return min(available, int(share)) if share.isdigit() and int(share) > 0 else available


@functools.cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  JAX calls SciPy's LAPACK, which must be loaded to be found.

    return ThreadpoolController()
