"""This process's share of the cores, and work spread over them."""

import functools
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")


def cores() -> int:
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # Launchers tell each worker its share of the machine through this variable.
    share = os.environ.get("OMP_NUM_THREADS", "")
    return min(available, int(share)) if share.isdigit() and int(share) > 0 else available


def one_blas_thread() -> AbstractContextManager[Any]:
    """For work that gives each core a task of its own."""
    return _blas().limit(limits=1, user_api="blas")


def on_threads(work: Callable[[Any], T], items: Iterable[Any], most: int = 8) -> list[T]:
    """`map`, for work that NumPy or SciPy does without the interpreter's lock."""
    with one_blas_thread():
        pool = ThreadPoolExecutor(max(1, min(most, cores())))
        try:
            return list(pool.map(work, items))
        finally:
            pool.shutdown(cancel_futures=True)


@functools.cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  JAX calls SciPy's LAPACK, which must be loaded to be found.

    return ThreadpoolController()
