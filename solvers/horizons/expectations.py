"""The Feynman-Kac equation for weighted expectations and first passage, on meshes refined until they agree."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from solvers.adaptive.cutting import DEGREE_GAP, MAX_TERMS, can_be_cut
from solvers.adaptive.long_run import GROWTH as GROWTH
from solvers.adaptive.long_run import MAX_NODES, coarser_for_moments, cut_for_generator
from solvers.backends.backend import Array, Floats
from solvers.bases.graded import GradedAxis
from solvers.collocation.ergodic import generator_weights
from solvers.cutcell.field import CutField
from solvers.cutcell.layout import CutLayout
from solvers.cutcell.pieces import cut, halved
from solvers.equations.compiled import outputs_at
from solvers.equations.model import Model, Outputs
from solvers.estimates.crossings import crossings
from solvers.horizons.meshes import Mesh, mesh_for
from solvers.horizons.stepping import Evolved, Steps, evolve
from solvers.patches.field import Field
from solvers.patches.layout import Layout
from solvers.patches.refine import has_room

FASTEST_GAIN = 10
"""A chance of passage starts with a jump, so its error oscillates, and two meshes can agree by accident. A change
counts as no less than the one before it divided by this."""
MAX_HALVINGS = 3
PATIENCE = 2
"""Refinement of one kind stops after this many meshes that gain too little."""
WIDEST_BAND = 200.0
LONGEST_WAIT = 1e5
"""No mesh is refined for the sake of a longer mean time, which rests on a tiny eigenvalue."""
ON_THE_RIM = 1e-9
Layouts = Iterator[Layout | CutLayout]


class Weight(NamedTuple):
    """A process M that starts at 1, with dM/M = drift·dt + exposures·dZ. Each entry is an array over some points."""

    drift: Floats
    exposures: Sequence[Floats]
    """To each shock."""

    def times(self, other: "Weight") -> "Weight":
        pairs = list(zip(self.exposures, other.exposures, strict=True))
        return Weight(self.drift + other.drift + sum(a * b for a, b in pairs), [a + b for a, b in pairs])


class Estimate(NamedTuple):
    values: dict[str, Array]
    errors: dict[str, Array]
    """Absolute, and of the same shapes."""
    worst: float = np.inf
    """The largest error, relative to what it is judged against."""


class Outlook:
    """What a solved model expects from the state (x, y), at the positive `times`."""

    def __init__(self, model: Model, field: Field, state: tuple[float, float], times: Floats, tolerance: float) -> None:
        self.model, self.field, self.times, self.tolerance = model, field, times, tolerance
        self._state = np.array([state[0]]), np.array([state[1]])
        self.sample = field.at(*self._state)
        self.outputs = outputs_at(model, self.sample)

    def _read(self, steps: Steps, series: Floats) -> Floats:
        """The value at the state, and its response to each shock."""
        value, in_x, in_y = steps.field_of(series).at(*self._state).jets[:3]
        return np.hstack([value, *(in_x * x + in_y * y for x, y in self.outputs.diffusions)])

    def expected(self, mesh: Mesh, weight: Callable[[Outputs], Weight], payoffs: Floats) -> Evolved:
        """u = E[M·e], for the functions e (payoffs, points) on the mesh, and its response to each shock."""

        def operator(outputs: Outputs) -> Floats:
            process, weights = weight(outputs), generator_weights(outputs.drift, *outputs.diffusions)
            weights[0] = process.drift
            for exposure, (x, y) in zip(process.exposures, outputs.diffusions, strict=True):
                weights[1] += exposure * x
                weights[2] += exposure * y
            return weights

        def in_band(times: Floats) -> Evolved:
            # A step must be short enough not to pass over the growth.
            steps = mesh.steps(operator, min(_step_for(times), 0.5 / max(np.max(weight(self.outputs).drift), 1e-9)))
            loads, read = steps.load_of_values(payoffs), partial(self._read, steps)
            return evolve(steps, loads, read, times, partial(_relative_distance, times), self.tolerance / 1e3)

        return self._by_band(in_band)

    def _by_band(self, in_band: Callable[[Array], Evolved]) -> Evolved:
        """One length of step serves horizons that are not too far apart. The integral comes with the longest."""
        spans = np.log(self.times.max() / self.times) / np.log(WIDEST_BAND)
        count = int(np.ceil(spans.max() + 1e-9))
        bands = (spans / (spans.max() + 1e-9) * count).astype(int)
        parts = [in_band(self.times[bands == band]) for band in np.unique(bands)]
        at_times = np.concatenate([part.at_times for part in parts])[np.argsort(np.argsort(bands, kind="stable"))]
        return Evolved(at_times, parts[0].integral, max(part.change for part in parts))

    def refined(self, measure: Callable[[Mesh], Estimate], scale: Callable[[str, Array], Array]) -> Estimate:
        """`measure` gives values with the errors of their stepping. `scale` is what an error is judged against."""
        return self._best(measure, scale, self.tolerance, self._ways(needs_curves=False), needs_curves=False)

    def passage(self, indicator: str, tolerance: float) -> Estimate:
        """The `probability` that an indicator has changed by each time, and the `mean` time until it does."""
        start, rim = bool(self.outputs.quantities[indicator][0]), self._unfitted_rim(indicator)

        def generator(outputs: Outputs) -> Floats:
            return generator_weights(outputs.drift, *outputs.diffusions)

        def measure(mesh: Mesh) -> Estimate:
            inside = np.broadcast_to(mesh.outputs.quantities[indicator], mesh.sample.x.shape) == start
            for y, places in rim.items():
                inside &= ~(
                    np.isclose(mesh.sample.y, y) & (np.abs(mesh.sample.x[:, None] - places) < ON_THE_RIM).any(axis=1)
                )

            def in_band(times: Floats) -> Evolved:
                steps, is_last = mesh.steps(generator, _step_for(times), inside), times.max() == self.times.max()

                def read(series: Floats) -> Floats:
                    return steps.field_of(series).values_at(*self._state)

                ones = steps.load_of_values(np.ones((1, len(inside))))
                return evolve(steps, ones, read, times, partial(distance, with_mean=is_last), tolerance / 30)

            staying, mean, change = self._by_band(in_band)
            values = {"probability": 1 - staying[:, 0, 0], "mean": mean[0, 0]}
            return Estimate(
                values, {name: change * min(scale(name, value), LONGEST_WAIT) for name, value in values.items()}
            )

        def scale(name: str, value: Array) -> float:
            if name == "probability":
                return 1.0
            return max(abs(value), self.times.min()) / 10 if abs(value) < LONGEST_WAIT else np.inf

        def distance(new: Evolved, old: Evolved, with_mean: bool) -> float:
            in_mean = abs(new.integral - old.integral).item() / scale("mean", new.integral.item())
            return float(max(np.abs(new.at_times - old.at_times).max(), in_mean if with_mean else 0.0))

        ways = [_patches(_with_joints_at(self.field.layout, rim))] if rim else self._ways(needs_curves=True)
        return self._best(measure, scale, tolerance, ways, needs_curves=True)

    def _unfitted_rim(self, indicator: str) -> dict[float, Floats]:
        """With a chain, no wall follows a boundary. By the place of each of its values, where the indicator changes."""
        rim = {}
        for y in self.field.chain.places if self.field.chain else ():
            places = crossings(self.model, self.field, y)[1]
            sides = [self.field.at(places + each, np.full(len(places), y)) for each in (-ON_THE_RIM, ON_THE_RIM)]
            if len(places):
                before, after = (outputs_at(self.model, each).quantities[indicator] for each in sides)
                rim[float(y)] = places[before != after]
        return rim

    def _best(
        self,
        measure: Callable[[Mesh], Estimate],
        scale: Callable[..., Array],
        tolerance: float,
        ways: Iterable[Layouts],
        needs_curves: bool,
    ) -> Estimate:
        field, best = self.field, None
        if not isinstance(field, CutField) and field.layout.axes[0].size == 1:
            tolerance /= 100  # With one state, further digits cost almost nothing.
        for layouts in ways:
            coarse = measure(mesh_for(self.model, field, next(layouts)))
            errors: list[float] = []
            least: dict[str, Array] = {}
            for layout in layouts:
                fine = measure(mesh_for(self.model, field, layout))
                latest = _compared(fine, coarse, scale, least)
                # A first agreement on a chance of passage waits for the next mesh to confirm it.
                if latest.worst <= tolerance and (errors or not needs_curves):
                    return latest
                if needs_curves:
                    change = np.abs(fine.values["probability"] - coarse.values["probability"])
                    least = {"probability": change / FASTEST_GAIN}
                coarse = fine
                is_unconfirmed = needs_curves and best is not None and best.worst <= tolerance
                if best is None or latest.worst < best.worst or is_unconfirmed:
                    best = latest
                errors.append(latest.worst)
                if not min(errors[-PATIENCE:]) < 0.7 * min(errors[:-PATIENCE], default=np.inf):
                    break
        assert best is not None
        return best

    def _ways(self, needs_curves: bool) -> Iterator[Layouts]:
        """Patches are the quicker. Pieces can follow any curve, and can be made small around the state."""
        layout = self.field.layout
        if isinstance(self.field, CutField):
            yield self._pieces()
        elif not can_be_cut(layout):
            yield _patches(layout)
        else:
            if not (needs_curves and layout.is_open):
                yield _patches(layout)
            if needs_curves or not layout.is_open:
                yield self._pieces()

    def _pieces(self) -> Iterator[CutLayout]:
        layout = cut_for_generator(self.model, self.field, self.tolerance / 10)
        yield layout.with_degree(layout.degree - DEGREE_GAP)
        yield layout
        place = np.hstack(
            [stretch.inverse(state) for stretch, state in zip(layout.stretches, self._state, strict=True)]
        )
        for _ in range(MAX_HALVINGS):
            low, high = layout.boxes[:, ::2], layout.boxes[:, 1::2]
            is_near = (np.maximum(low - place, place - high) < high - low).all(axis=1)
            layout = cut(halved(layout.boxes, is_near, is_near), layout.atlas, layout.stretches, layout.degree)
            if layout.size > MAX_TERMS:
                return
            # Far boxes stay as they are, so only a change of degree shows their error.
            yield layout.with_degree(layout.degree - DEGREE_GAP)
            yield layout


def _step_for(times: Floats) -> float:
    """Of the lengths that were tried, this needs the fewest steps."""
    return float(np.sqrt(times.min() * times.max()) / 4)


def _relative_distance(times: Floats, new: Evolved, old: Evolved) -> float:
    """A rate is read from the first value, so before time 1 its change counts per unit of time."""
    changes = np.abs(new.at_times - old.at_times) / np.abs(new.at_times).max(axis=2, keepdims=True).clip(1e-300)
    return float(max(changes.max(), (changes[:, 0, 0] / times.clip(None, 1)).max()))


def _with_joints_at(layout: Layout, rim: dict[float, Floats]) -> Layout:
    """And with more beside them, where a chance of passage falls steeply to zero."""
    (along, across), places = layout.axes, np.concatenate(list(rim.values()))
    assert isinstance(across, GradedAxis)
    joints: list[float] = []
    for joint in [*places, *across.joints, *np.add.outer(places, [-0.05, -0.01, 0.01, 0.05]).ravel()]:
        if 0 < joint < 1 and np.abs(np.array(joints) - joint).min(initial=1) > ON_THE_RIM / 2:
            joints.append(joint)
    return layout.with_axes([along, GradedAxis.of(across.terms, joints)])


def _patches(layout: Layout) -> Iterator[Layout]:
    yield coarser_for_moments(layout)
    while True:
        yield layout
        layout = layout.with_sizes(round(GROWTH * axis.size) for axis in layout.axes)
        if not has_room(layout, MAX_NODES):
            return


def _compared(
    fine: Estimate, coarse: Estimate, scale: Callable[[str, Array], Array], least: dict[str, Array]
) -> Estimate:
    errors, worst = {}, 0.0
    for name, values in fine.values.items():
        errors[name] = np.maximum(np.abs(values - coarse.values[name]), least.get(name, 0.0)) + fine.errors[name]
        worst = max(worst, float(np.max(np.nan_to_num(errors[name] / scale(name, values), nan=np.inf))))
    return Estimate(fine.values, errors, worst)
