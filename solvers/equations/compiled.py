"""A model's pointwise functions, compiled once for all its parameter values and meshes."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import reduce
from types import ModuleType

import numpy as np

from solvers.backends.backend import Array, namespace
from solvers.backends.native.pointwise import Pointwise
from solvers.collocation.kernel import Kernel
from solvers.equations.model import Model, Outputs
from solvers.patches.field import Sample


class Compiled:
    """Each function is compiled when it is first called."""

    def __init__(self, model: Model) -> None:
        self._model_at = model.with_parameters

        def compiled(function: Callable[..., list[Array]]) -> Pointwise:
            return Pointwise(function, model.identity and f"{model.identity} {function.__name__}")

        self.kernel = Kernel(model.fields, self._equations, self._choose, model.identity, model.algebraic)
        self.measure, self.count, self.tangent = compiled(self._measure), compiled(self._count), compiled(self._tangent)
        self.everything = compiled(self._everything)

    def _equations(self, xp: ModuleType, parameters: Array, *arguments: Array) -> tuple[list[Array], Array]:
        outputs = self._model_at(parameters).outputs(xp, *arguments)
        return list(outputs.rates), 0.0 if outputs.switch is None else outputs.switch

    def _choose(self, xp: ModuleType, parameters: Array, x: Array, y: Array, f: Array) -> Array:
        return xp.broadcast_to(self._model_at(parameters).outputs(xp, x, y, f).regime, x.shape)

    def _measure(self, parameters: Array, x: Array, y: Array, f: Array, regime: Array) -> list[Array]:
        """The largest weighted residual, the rate that it is judged against, and each measured quantity."""
        xp, model = namespace(parameters, x, f), self._model_at(parameters)
        outputs = model.outputs(xp, x, y, f, regime)
        residual = reduce(xp.maximum, map(abs, outputs.residuals or outputs.rates)) * model.residual_weight(xp, x, y)
        counts = model.is_measured(xp, x, y)
        values = (xp.where(counts, outputs.quantities[name], 0.0) for name in model.measured)
        return xp.broadcast_arrays(xp.where(counts, residual, 0.0), model.rate_scale(xp, outputs), *values)

    def _everything(self, parameters: Array, x: Array, y: Array, f: Array, regime: Array) -> list[Array]:
        """The rates, the quantities, both kinds of drift and the diffusions."""
        xp, model = namespace(parameters, x, f), self._model_at(parameters)
        outputs = model.outputs(xp, x, y, f, regime)

        def stacked(entries: Iterable[Array]) -> Array:
            return xp.stack([xp.broadcast_to(entry, x.shape).astype(float) for entry in entries])

        quantities = (outputs.quantities[name] for name in model.quantities)
        rows = outputs.rates, quantities, outputs.drift, outputs.rest_drift or outputs.drift
        return [*map(stacked, rows), xp.stack([stacked(shock) for shock in outputs.diffusions])]

    def _count(self, parameters: Array, x: Array, y: Array, f: Array) -> list[Array]:
        return list(self._model_at(parameters).count_regimes(namespace(parameters, x, f), x, y, f))

    def _tangent(
        self, parameters: Array, state: Array, f: Array, regime: Array, other: Array, *changes: Array
    ) -> list[Array]:
        """The change in the rates, the switch, the quantities, both kinds of drift and the diffusions, in that order.

        `changes` are those of the parameters, the state and the jets, which differ from point to point.
        """
        import jax
        import jax.numpy as jnp

        def everything(parameters: Array, state: Array, f: Array) -> list[Array]:
            model = self._model_at(parameters)
            outputs = model.outputs(jnp, state[0], state[1], f, regime, other)
            entries = [
                *outputs.rates,
                0.0 if outputs.switch is None else outputs.switch,
                *(outputs.quantities[name] for name in model.quantities),
                *outputs.drift,
                *(outputs.rest_drift or outputs.drift),
                *(entry for shock in outputs.diffusions for entry in shock),
            ]
            return [jnp.broadcast_to(entry, regime.shape).astype(float) for entry in entries]

        at_every_point = jnp.broadcast_to(parameters[:, None], changes[0].shape)
        return list(jax.jvp(everything, (at_every_point, state, f), changes)[1])


MAX_KINDS = 32
"""The kinds that were compiled first are forgotten first."""
_BY_KIND: dict[Hashable, Compiled] = {}


def compiled_for(model: Model) -> Compiled:
    if (compiled := _BY_KIND.get(model.kind)) is None:
        for old in list(_BY_KIND)[:-MAX_KINDS]:
            _BY_KIND.pop(old, None)
        compiled = _BY_KIND.setdefault(model.kind, Compiled(model))
    return compiled


def true_regimes(model: Model, sample: Sample) -> Array:
    return compiled_for(model).kernel.regimes(model.parameters, sample.x, sample.y, sample.jets.swapaxes(0, 1))


def outputs_at(model: Model, sample: Sample, regime: Array = None) -> Outputs:
    """The model's own function, not compiled, so that a stored solution can be read with no compiler."""
    with np.errstate(all="ignore"):
        xp = namespace(sample.jets, model.parameters)
        return model.outputs(xp, sample.x, sample.y, sample.jets.swapaxes(0, 1), regime)


def outputs_at_each(model: Model, samples: Sequence[Sample], has_labels: bool) -> list[Outputs]:
    """The quantities, drifts and diffusions at several samples, by one call, so that a program holds the model once."""
    xp = namespace(*(each.jets for each in samples), model.parameters)
    joined = Sample._make(xp.concatenate(column, axis=-1) for column in zip(*samples, strict=True))
    whole = outputs_at(model, joined, joined.label if has_labels else None)
    ends = np.cumsum([len(each.x) for each in samples]).tolist()

    def part_of(part: slice) -> Outputs:
        def cut(entries: Iterable[Array]) -> list[Array]:
            return [xp.broadcast_to(each, joined.x.shape)[part] for each in entries]

        quantities = dict(zip(model.quantities, cut(whole.quantities[name] for name in model.quantities), strict=True))
        diffusions, rest_drift = [cut(shock) for shock in whole.diffusions], cut(whole.rest_drift or whole.drift)
        return Outputs((), quantities, cut(whole.drift), diffusions, None, rest_drift=rest_drift)

    return [part_of(slice(start, end)) for start, end in zip([0, *ends], ends, strict=False)]
