"""Which pieces of a graded layout the error comes from."""

import numpy as np

from solvers.backends.backend import HOST, Flags, Floats
from solvers.collocation.linear import factorise
from solvers.collocation.system import Jacobian, System
from solvers.equations.compiled import compiled_for
from solvers.equations.model import Model
from solvers.estimates.accuracy import INSET, SMALLEST_SIZE, between_nodes, inspect
from solvers.patches import grading
from solvers.patches.field import Field
from solvers.patches.grading import ByPiece, graded_states
from solvers.patches.grid import make_grid
from solvers.patches.layout import Layout

UNMEASURED = 0.03
"""Where the estimate does not reach, an error matters only by what it carries to where it does."""


def local_errors(model: Model, field: Field) -> ByPiece:
    """What the terms that each piece lacks would add to the estimate, judged by its last ones and their decay."""
    layout, inspection = field.layout, inspect(model, field)
    sample = inspection.sample
    is_measured = model.is_measured(np, sample.x, sample.y)
    values = np.abs(sample.jets[0])
    sizes = np.maximum(values, np.where(is_measured, values, 0.0).max(axis=1, keepdims=True)).clip(SMALLEST_SIZE)

    errors: ByPiece = {}
    for number in range(graded_states(layout)):
        shorter = grading.truncated(field, number).sample(between_nodes, INSET)
        in_values = (np.abs(shorter.jets[0] - sample.jets[0]) / sizes).max(axis=0)
        changes = np.maximum(inspection.distances(model, shorter), in_values * np.where(is_measured, 1, UNMEASURED))
        decays = grading.decay(field, number)
        errors |= {index: each * decays[index] for index, each in _by_piece(layout, number, changes).items()}
    return errors


def _by_piece(layout: Layout, number: int, at_sample: Floats) -> ByPiece:
    shapes = [(len(each.u.spread(between_nodes)), len(each.v.spread(between_nodes))) for each in layout.patches]
    parts = np.split(at_sample.clip(0, 1), np.cumsum([rows * columns for rows, columns in shapes])[:-1])
    return grading.by_piece(layout, number, [each.reshape(shape) for each, shape in zip(parts, shapes, strict=True)])


def at_measured_ends(model: Model, field: Field) -> dict[int, Flags]:
    """The pieces at an end of their axis that the estimate covers. A series can look smooth there and not be."""
    sample, found = field.sample(between_nodes, INSET), {}
    is_measured = 1.0 * model.is_measured(np, sample.x, sample.y)
    for number in range(graded_states(field.layout)):
        for index, is_covered in _by_piece(field.layout, number, is_measured).items():
            found[index] = (is_covered > 0) & np.isin(np.arange(len(is_covered)), (0, len(is_covered) - 1))
    return found


def seen_errors(model: Model, field: Field, finer: Field) -> ByPiece:
    """The distance from a finer solution in each piece, wherever it comes from."""
    inspection = inspect(model, field)
    distances = inspection.distances(model, finer.at(inspection.sample.x, inspection.sample.y))
    numbers = range(graded_states(field.layout))
    return {index: each for number in numbers for index, each in _by_piece(field.layout, number, distances).items()}


def carried_errors(model: Model, field: Field, finer: Field) -> ByPiece:
    """How far each piece's truncation error moves the quantities, anywhere. A `finer` solution stands for the truth.

    A condition on a slope, or a free edge, turns a small error in one piece into a large one elsewhere.
    """
    layout, inspection = field.layout, inspect(model, field)
    system = System(HOST, compiled_for(model).kernel, make_grid(layout), model.parameters)
    jacobian, truncations = _truncations(system, field, finer)
    factors, errors = factorise(jacobian), {}
    for number, truncation in enumerate(truncations):
        for patch, part in zip(layout.patches, layout.slices, strict=True):
            axis, owners = (patch.u, patch.v)[number], np.full(layout.size, -1)
            owners[part] = np.indices((patch.u.size, patch.v.size))[number].ravel() // axis.terms
            loads = (truncation * (owners == np.arange(axis.pieces)[:, None, None])).reshape(axis.pieces, -1)
            series = system.split(factors.solve(HOST, np.pad(loads, ((0, 0), (0, layout.shape_size)))))[0]
            changes = Field(layout, series.reshape(-1, layout.size), field.shape).sample(between_nodes, INSET).jets
            moved = [inspection.sample.jets + each for each in np.split(changes, axis.pieces, axis=1)]
            found = [inspection.distances(model, inspection.sample._replace(jets=each)).max() for each in moved]
            errors[patch.axes[number]] = np.clip(found, 0, 1)
    return errors


def _truncations(system: System, field: Field, finer: Field) -> tuple[Jacobian, list[Floats]]:
    """The residual (fields, nodes) that the finer solution leaves on this mesh, by the direction that causes it."""
    grid = system.grid
    exact = finer.at(*grid.map_jets(HOST, finer.shape)[:, 0].clip(0, 1)).jets.swapaxes(0, 1)
    parts = [
        np.linalg.solve(patch.U[0], exact[:, 0, part].reshape(len(exact), patch.U.shape[1], -1))
        @ np.linalg.inv(patch.V[0].T)
        for patch, part in zip(grid.patches, field.layout.slices, strict=True)
    ]
    series = np.hstack([each.reshape(len(exact), -1) for each in parts])
    jacobian = system.jacobian(system.evaluate(field.vector))
    whole = system.split(jacobian.times(Field(field.layout, series, finer.shape).vector - field.vector))[0]
    if graded_states(field.layout) == 1:
        return jacobian, [whole]

    assert grid.joints is not None and jacobian.penalties is not None
    jets, in_y = grid.field_jets(HOST, series), [2, 4, 5]
    pointwise = np.einsum("ijkn,jkn->in", jacobian.blocks[:-1, :, in_y], (jets - exact)[:, in_y])
    from_y = grid.joints.join(pointwise, jets, [0 * jacobian.penalties[0], jacobian.penalties[1]])
    return jacobian, [whole - from_y, from_y]
