"""What a discretizer returns: F(t, y, y', p) = 0, as expressions on a grid."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from fieldfit.base.arrays import Array, Indices
from fieldfit.model.model import Model
from fieldfit.symbolic.expression import Entries, Expr, node
from fieldfit.symbolic.linear import Matrix


def unknowns_at(indices: Any) -> Expr:
    """The expression for these entries of y."""
    array = np.asarray(indices, dtype=np.int64).ravel()
    return node("unknown", value=Entries(array), size=len(array))


@dataclass(frozen=True)
class Block:
    """Some unknowns, and as many equations. The equations' rows have the unknowns' indices."""

    unknowns: Expr
    residual: Expr
    """Linear in the rates."""
    initial: Expr
    key: str
    """The key of the equation in the problem file, for messages. Likewise `initial_key`."""
    initial_key: str
    guessed: bool = False
    """Whether the initial values are only a first guess."""
    passive: bool = False
    """Whether the unknowns only serve an output, and no other equation reads them."""
    auxiliary: bool = False
    """Whether they only stand for derivatives in a model above second order, and no output reads them."""

    @property
    def rows(self) -> Indices:
        rows: Indices = self.unknowns.value.array
        return rows


@dataclass(frozen=True)
class Output:
    """An observable is `sampling @ values`: a row for each of its positions, or a single row."""

    values: Expr
    """Free of rates."""
    sampling: Matrix
    positions: Array | None = None
    integral: Expr | None = None
    """For an averaged observable: the integral of each row over time since the start."""


@dataclass(frozen=True, kw_only=True)
class Discretization:
    blocks: Sequence[Block]
    """Together they cover y. Number the unknowns so that the Jacobian has a narrow band."""
    border: int
    """How many unknowns at the end of y may have dense rows and columns."""
    outputs: Mapping[str, Output]
    jumps: Sequence[Mapping[Expr, Expr]] = ()
    """For each event of the model, the new values of the blocks' `unknowns` that it changes."""
    conditions: Sequence[tuple[str, Indices]] = ()
    """The rows that a boundary or interface condition enters, by its key."""
    stops: Mapping[str, Expr] = field(default_factory=dict)
    """For each of the model's `stops`, an array that is positive where the condition holds."""
    stored: Sequence[Expr] = ()
    """The arguments of dt(). Where a residual holds the `time_derivative` of one, that one is conserved."""
    review: Callable[[Mapping[str, float], float, Array], Mapping[str, str]] = lambda inputs, t, y: {}
    """Warnings about the grid, by key, given the inputs and the state at one time. See `CodedWarning`."""


class Discretizer(Protocol):
    """`fieldfit.core.Discretizer` states the contract."""

    def discretize(self, model: Model) -> Discretization: ...
