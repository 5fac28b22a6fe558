"""`jax.jit` for the package's outermost kernels."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import jax

# On a CPU these cut the time to compile by a third, and leave the kernels as fast. Not every XLA knows them all.
_CPU_OPTIONS = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
    "xla_llvm_disable_expensive_passes": True,
}


@functools.cache
def _options() -> dict[str, Any]:
    known = {}
    for name, value in _CPU_OPTIONS.items() if jax.default_backend() == "cpu" else ():
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            jax.jit(lambda: None, compiler_options={name: value}).lower().compile()
            known[name] = value
    return known


class Kernel:
    """A function that is jitted on first use, so that importing it does not start a device."""

    def __init__(self, function: Callable[..., Any], static: int) -> None:
        self.function, self.static = function, static
        self.__doc__ = function.__doc__

    @functools.cached_property
    def jitted(self) -> Any:
        return jax.jit(self.function, static_argnums=range(self.static), compiler_options=_options())

    def __call__(self, *arguments: Any) -> Any:
        return self.jitted(*arguments)


def kernel(static: int = 0) -> Callable[[Callable[..., Any]], Kernel]:
    """Decorate a function whose first `static` arguments are hashable settings."""
    return functools.partial(Kernel, static=static)
