"""The engine's one interface: what a problem says at a point, and what it may add to help or to explain."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from solvers.backends.backend import Array

if TYPE_CHECKING:
    from solvers.equations.failure import Failure
    from solvers.patches.layout import Layout


class Outputs(NamedTuple):
    """What a model says at some points. Every entry is an array over them."""

    rates: Sequence[Array]
    """Each field's equation, signed as that field's rate of change as the horizon lengthens."""
    quantities: Mapping[str, Array]
    drift: Sequence[Array]
    """Of x and of y."""
    diffusions: Sequence[Sequence[Array]]
    """For each independent shock, those of x and of y."""
    regime: Array
    switch: Array = None
    """Zero where `regime` gives way to the other regime that was asked about."""
    residuals: Sequence[Array] | None = None
    """The equations in the form whose size is reported, if that is not `rates`."""
    rest_drift: Sequence[Array] | None = None
    """What vanishes at a steady state, if not `drift`: where x is not linear in the state, that has an Itô term."""


class Model(ABC):
    """A problem, with values for its parameters. Methods that take `xp` are elementwise in NumPy or JAX arrays."""

    __slots__ = ()

    fields: int
    """How many unknown functions of (x, y) there are."""
    quantities: tuple[str, ...]
    measured: tuple[str, ...]
    """The quantities that the error is measured on."""
    indicators: tuple[str, ...] = ()
    """The quantities that are 0 or 1 throughout each regime. Their long-run means are probabilities."""
    unchecked: tuple[str, ...] = ()
    """The quantities that may have no long-run moments, which then casts no doubt on the others'."""
    algebraic: tuple[int, ...] = ()
    """The fields whose equations hold no derivative of their own. They are not matched across seams."""
    is_scaled: bool = True
    """The default of both `has_scaled_equations` and `has_bounded_quantities`."""

    @property
    @abstractmethod
    def parameters(self) -> Array:
        """All that differs between models of one kind, as a vector."""

    @abstractmethod
    def with_parameters(self, parameters: Array) -> Self:
        """The same model at other parameters, which JAX may be tracing."""

    @abstractmethod
    def outputs(
        self, xp: ModuleType, x: Array, y: Array, f: Array, regime: Array = None, other: Array = None
    ) -> Outputs:
        """`f[i]` is field i's jet. Without a `regime` the true one is found; without `other` no switch is needed.

        A regime is a whole number from 0 up, and its equations must stay smooth a little past its boundary.
        """

    # All that follows is optional.

    @property
    def has_scaled_equations(self) -> bool:
        """Whether the rates are of order one or less. If not, Newton's method stops on the size of its step."""
        return self.is_scaled

    @property
    def has_bounded_quantities(self) -> bool:
        """Whether the quantities and their squares are. If not, only means are held to the moments' tolerance."""
        return self.is_scaled

    @property
    def kind(self) -> Hashable:
        """Models of one kind share their compiled code."""
        return type(self)

    @property
    def identity(self) -> str | None:
        """A text that changes whenever the code of this kind does, so that stored code is found without tracing."""
        return None

    def guess(self, x: Array, y: Array) -> Array:
        """The values (fields, points) that the first solve starts from."""
        return np.zeros((self.fields, len(x)))

    @property
    def first_layout(self) -> "Layout | None":
        """The open layout to start on. Later ones keep its nodes on the edges, and any axis of one term."""
        return None

    def is_rate(self, x: Array, y: Array) -> Array:
        """Shape (fields, points): False where an equation is algebraic, or gives way to a condition."""
        return np.ones((self.fields, len(x)), bool)

    def inertia(self, x: Array, y: Array) -> Array:
        """Shape (fields, points): each residual is this times its field's rate of change in pseudo-time."""
        return 1.0 * self.is_rate(x, y)

    def is_measured(self, xp: ModuleType, x: Array, y: Array) -> Array:
        """The part of the square that the error estimate covers."""
        return xp.ones(x.shape, bool)

    def chain_changes(self, directions: Array) -> Array:
        """If y is a chain, its generator's derivatives along `directions` (k, parameters). Otherwise None."""
        return None

    def part_way(self, share: float) -> "Model | None":
        """A path of models from an easy one, at 0, to this one, at 1. It is followed if all else fails."""
        return None

    def residual_weight(self, xp: ModuleType, x: Array, y: Array) -> Array:
        """How much a residual matters at each point, from 0 to 1."""
        return xp.ones_like(x)

    def rate_scale(self, xp: ModuleType, outputs: Outputs) -> Array:
        """A residual is judged against the largest of these rates."""
        return xp.ones_like(outputs.rates[0])

    def count_regimes(self, xp: ModuleType, x: Array, y: Array, f: Array) -> tuple[Array, Array]:
        """How many regimes could hold at each point, which must be 1; and where a further one was set aside."""
        return xp.ones(x.shape, int), xp.zeros(x.shape, bool)

    @property
    def usual_state(self) -> tuple[Array, Array]:
        """Of several steady states, the nearest to this one is chosen."""
        return 0.5, 0.5

    def constants(self, xp: ModuleType) -> Mapping[str, Array]:
        """The states and quantities that may be constant in the long run: each one's value, or NaN if it varies."""
        return {}

    def check_possible(self) -> None:  # noqa: B027 (optional)
        """Raise an error if it is known, without solving, that there is no solution."""

    def check_stationary(self) -> None:  # noqa: B027 (optional)
        """Raise an error if it is known that there is no stationary distribution."""

    def explain(self, failure: "Failure") -> Exception:
        """The error to raise for a failure of the engine's, in the model's own terms."""
        return failure
