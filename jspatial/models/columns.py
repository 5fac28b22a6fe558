"""The columns of X, by name."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral

from jspatial.errors import InputError, listing, suggestion


@dataclass(frozen=True)
class Columns:
    """What is known of the columns of X without their values."""

    names: tuple[str, ...]
    constant: tuple[int, ...]
    endogenous: tuple[int, ...] = ()
    outside: tuple[str, ...] = ()
    terms: Mapping[str, tuple[int, ...]] = field(default_factory=dict)

    @property
    def varying(self) -> tuple[int, ...]:
        return tuple(j for j in range(len(self.names)) if j not in self.constant)

    def find(self, name: str | int, option: str) -> tuple[int, ...]:
        """The columns that a name, a term of the formula or a position stands for."""
        if isinstance(name, Integral) and not isinstance(name, bool) and 0 <= int(name) < len(self.names):
            return (int(name),)
        if name in self.names:
            return (self.names.index(str(name)),)
        if name in self.terms:
            return self.terms[str(name)]
        raise InputError(
            f"{option}= names {name!r}, which is not a regressor.{suggestion(name, self.names)} The regressors "
            f"are {listing(self.names, 20)}."
        )
