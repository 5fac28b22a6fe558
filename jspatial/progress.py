"""Progress on standard error, for work that proves long."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_QUIET_SECONDS = 2.0
# A screen holds one live display, so nested and concurrent work shares it.
_lock = threading.Lock()
_display: Any = None


@contextmanager
def progress_bar(total: int | None, label: str, show: bool | None = None) -> Iterator[Callable[[int], None]]:
    """Yields `advance(count)`. By default the bar appears after two seconds, and only on a screen."""
    done, task, over = 0, None, False

    def appear() -> None:
        nonlocal task
        with _lock:
            if not over:
                task = _started(kept=bool(show)).add_task(label, total=total, completed=done)

    def advance(count: int) -> None:
        nonlocal done
        with _lock:
            done += count
            if task is not None:
                _display.update(task, completed=done)

    timer = threading.Timer(_QUIET_SECONDS, appear)
    if show:
        appear()
    elif show is None and _on_screen():
        timer.start()
    try:
        yield advance
    finally:
        timer.cancel()
        with _lock:
            over = True
            if task is not None:
                _finish(task)


def _on_screen() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def _started(kept: bool) -> Any:
    global _display
    if _display is None:
        from rich.console import Console
        from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

        columns = (*Progress.get_default_columns(), MofNCompleteColumn(), TimeElapsedColumn())
        _display = Progress(*columns, console=Console(stderr=True), transient=not kept, redirect_stdout=False)
        _display.start()
    return _display


def _finish(task: Any) -> None:
    global _display
    if len(_display.task_ids) > 1:
        _display.remove_task(task)
    else:
        _display.stop()
        _display = None
