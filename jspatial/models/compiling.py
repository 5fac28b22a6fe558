"""`jax.jit` for the package's outermost kernels."""

import functools
from collections.abc import Callable
from typing import Any

import jax

# Where XLA still has its older CPU code generator, that compiles these kernels a third faster.
_PREFERRED = {"xla_cpu_use_fusion_emitters": False}


@functools.cache
def _options() -> dict[str, Any]:
    try:
        jax.jit(lambda: None, compiler_options=_PREFERRED).lower().compile()
    except jax.errors.JaxRuntimeError:
        return {}
    return _PREFERRED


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
