"""Running a kernel over many samples in batches of one size, on every core and device."""

import itertools
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from typing import Any

import jax
import numpy as np

from jspatial.errors import InputError, require_integer
from jspatial.machine import cores, one_blas_thread

# A CPU is fastest when a batch stays near its caches; a GPU needs a large one to be busy.
_BUDGET_BYTES = {"cpu": 2**25, "other": 2**31}
_MOST_SAMPLES = {"cpu": 512, "other": 2**15}
MAX_BATCH_BYTES = 2**33
MAX_REPS = 100_000_000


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
    kind = "cpu" if _devices()[0].platform == "cpu" else "other"
    fitting = max(1, min(_BUDGET_BYTES[kind] // bytes_per_sample, _MOST_SAMPLES[kind]))
    return min(2 ** (fitting.bit_length() - 1), 2 ** ((reps or MAX_REPS) - 1).bit_length())


@contextmanager
def computing(device: Any = None) -> Iterator[None]:
    """64 bits on a named device, for this thread alone. Both are part of the key of a compiled kernel."""
    with jax.enable_x64(), jax.default_device(device or _devices()[0]):
        yield


def padded(array: np.ndarray, start: int, size: int) -> np.ndarray:
    """`size` rows from `start`, repeating the last where the array runs out, so that no shape is new."""
    if start + size <= len(array):
        return array[start : start + size]
    return array[np.minimum(np.arange(start, start + size), len(array) - 1)]


def stream_batches(work: Callable[[int], Any], reps: range, size: int) -> Generator[tuple[range, Any], None, None]:
    """In order, the samples of `reps` in each batch and their rows of `work(first)`, a pytree of arrays.

    Batches start at multiples of `size`, so that a sample has the same place in its batch in any run.
    They are dealt whole to the devices in turn, so no number depends on how many there are.
    """
    starts, devices = range(reps.start - reps.start % size, reps.stop, size), _devices()

    def one(first: int) -> tuple[range, Any]:
        wanted = range(max(first, reps.start), min(first + size, reps.stop))
        with computing(devices[starts.index(first) % len(devices)]):
            return wanted, jax.tree.map(
                lambda part: np.asarray(part)[wanted.start - first : wanted.stop - first], work(first)
            )

    if len(starts) == 1:
        yield one(starts[0])
        return
    # Small factorisations gain nothing from BLAS threads, so each core takes whole batches instead.
    workers = cores() if devices[0].platform == "cpu" else 2 * len(devices)
    pool, waiting = ThreadPoolExecutor(workers), iter(starts)
    with one_blas_thread():
        try:
            running = deque(pool.submit(one, first) for first in itertools.islice(waiting, 4 * workers))
            while running:
                yield running.popleft().result()
                running.extend(pool.submit(one, first) for first in itertools.islice(waiting, 1))
        finally:
            pool.shutdown(cancel_futures=True)


def run_batches(
    work: Callable[[int], Any], reps: range, size: int, advance: Callable[[int], None] = lambda _: None
) -> Any:
    """`stream_batches`, gathered into whole arrays."""
    gathered = None
    with closing(stream_batches(work, reps, size)) as batches:
        for done, batch in batches:
            if gathered is None:
                gathered = jax.tree.map(lambda part: np.empty((len(reps), *part.shape[1:]), part.dtype), batch)
            for whole, part in zip(jax.tree.leaves(gathered), jax.tree.leaves(batch), strict=True):
                whole[done.start - reps.start : done.stop - reps.start] = part
            advance(len(done))
    return gathered


def _devices() -> list[Any]:
    """All the local devices of the default platform, unless the caller has chosen one."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return jax.local_devices(backend=chosen) if chosen is None or isinstance(chosen, str) else [chosen]
