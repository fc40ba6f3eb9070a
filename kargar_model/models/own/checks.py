"""What can be learnt of a model from its equations' coefficients, at the guess or at a solution."""

import numpy as np

from kargar_model.errors import InputError
from kargar_model.models.own.chains import check_chain
from kargar_model.models.own.posed import Posed
from kargar_model.models.own.states import State
from solvers.backends.backend import Floats
from solvers.bases import chebyshev
from solvers.bases.chebyshev import Axis
from solvers.bases.graded import GradedAxis
from solvers.equations.compiled import compiled_for, outputs_at, true_regimes
from solvers.fields import Field, Layout, Sample, graded_to, whole_square

BESIDE = 1e-10
"""An end is looked at from this far inside it."""
GUESS_TERMS, GUESS_NODES = 10, 8000


def check_intervals(posed: Posed) -> None:
    ends = posed.given_ends()
    for number, (name, state) in enumerate(posed.form.continuous.items()):
        low, high = map(float, ends[2 * number : 2 * number + 2])
        if not -np.inf < low < high < np.inf:
            raise InputError(
                f"{name} runs from {low:g} to {high:g}. Give finite ends, the lower first; a Cut stands for infinity."
            )
        if state.log and low <= 0:
            raise InputError(f"{name} has log=True, so its lower end must be positive. Try Cut(1e-6) in place of 0.")
        _check_interest(name, state, low, high)
    if posed.form.chain is not None:
        values = np.array(posed.form.chain_at(list(posed.values))[0], float)
        check_chain(list(posed.form.states)[-1], values, posed.intensities_at(posed.values))
    for name, guess in posed.form.guesses.items():
        if not (callable(guess) or isinstance(guess, int | float | np.number)):
            raise InputError(f"The guess for {name} must be a number, or a function of (s, p).")


def _check_interest(name: str, state: State, low: float, high: float) -> None:
    given = state.interest
    if given is not None and not (np.shape(given) == (2,) and low <= given[0] < given[1] <= high):
        raise InputError(f"interest = {given!r}: it must be two numbers within the interval of {name}.")


def guessed_field(posed: Posed) -> Field:
    """One polynomial, unless the residuals are undefined on that. Its slope can turn negative under a steep guess."""
    return plain_guess(posed) or graded_guess(posed)


def plain_guess(posed: Posed) -> Field | None:
    if posed.chain is None:
        layout = whole_square(Axis(16), Axis(16 if len(posed.form.states) == 2 else 1))
        field = Field.interpolate(layout, np.zeros(0), posed.guess)
        if np.isfinite(outputs_at(posed, field.sample(_with_ends, BESIDE)).rates).all():
            return field
    return None


def _with_ends(size: int) -> Floats:
    return chebyshev.lobatto(2 * size + 1) if size > 1 else chebyshev.gauss(1)


def graded_guess(posed: Posed) -> Field:
    return graded_to(posed.guess, graded_square(posed, GUESS_TERMS), np.zeros(0), 1e-6, GUESS_NODES)


def graded_square(posed: Posed, terms: int) -> Layout:
    """One piece along each state."""
    second = GradedAxis.of(terms) if len(posed.form.states) == 2 else Axis(1)
    return whole_square(GradedAxis.of(terms), posed.chain or second)


def coefficients(posed: Posed, sample: Sample) -> Floats:
    """Each equation's derivatives in each unknown's jet on the square: shape (unknowns, unknowns, 6, points)."""
    kernel, count = compiled_for(posed).kernel, len(posed.form.guesses)
    jets, regimes = sample.jets.swapaxes(0, 1), true_regimes(posed, sample)
    return kernel.coefficients(posed.parameters, sample.x, sample.y, jets, regimes)[:count, :count]


def own_weights(posed: Posed, sample: Sample) -> Floats:
    """Those of each equation in its own unknown: shape (6, unknowns, points)."""
    return np.einsum("iikn->kin", coefficients(posed, sample))


def own_coefficient(posed: Posed, sample: Sample, entry: int) -> Floats:
    """Each unknown's equation's derivative in one entry of its own jet: shape (unknowns, points)."""
    return own_weights(posed, sample)[entry]


def is_linear(posed: Posed, field: Field) -> bool:
    """Whether the equations' coefficients are the same at quite other values, so that they have a single root."""
    sample = field.sample(chebyshev.gauss)
    there, elsewhere = coefficients(posed, sample), coefficients(posed, sample._replace(jets=1.7 * sample.jets + 0.3))
    return not posed.form.free_sides and np.allclose(there, elsewhere, rtol=1e-9, atol=0)


def beside(field: Field, side: int, distance: float = BESIDE) -> Sample:
    along = field.chain.places if field.chain else chebyshev.gauss(7)
    across = np.full(len(along), 1 - distance if side % 2 else distance)
    return field.at(across, along) if side < 2 else field.at(along, across)


def outflow(posed: Posed, field: Field, side: int, distance: float = BESIDE) -> Floats:
    """The coefficient of each unknown's slope out through a side: the drift as its equation has it."""
    return own_coefficient(posed, beside(field, side, distance), 1 + side // 2) * (1 if side % 2 else -1)


def _where(posed: Posed, sample: Sample, k: int) -> str:
    pairs = zip(posed.form.states, posed.intervals(), (sample.x[k], sample.y[k]), strict=False)
    return ", ".join(f"{name} = {interval.from_unit(unit):.4g}" for name, interval, unit in pairs)


def check_at_guess(posed: Posed, field: Field | None = None) -> None:
    """`field` is the guess, if that has been interpolated already."""
    field, unknowns = field or guessed_field(posed), list(posed.form.guesses)
    if not (is_finite := np.isfinite(field.coefficients).all(axis=1)).all():
        raise InputError(f"The guess for {unknowns[is_finite.argmin()]} is not finite everywhere.")
    sample = field.sample(chebyshev.gauss)
    for name, rate in zip(unknowns, outputs_at(posed, sample).rates, strict=False):
        if not np.isfinite(rate).all():
            k = int(np.isfinite(rate).argmin())
            raise InputError(
                f"The residual of {name} is {rate[k]} at the guess, where {_where(posed, sample, k)}. "
                "Look for a root or a logarithm of a negative number, or a division by zero; or change the guess."
            )
    weights = own_weights(posed, sample)
    for number, state in enumerate(posed.form.continuous):
        bending = weights[3 + 2 * number]
        for name, row in zip(unknowns, bending, strict=True):
            if name not in posed.form.algebraic and row.min() < -1e-9 and row.max() < -1e-6 * row.min():
                raise InputError(
                    f"The residual of {name} has a negative coefficient on {name}_{state}_{state}. "
                    "Reverse its sign, so that it reads flow + drift·slope + diffusion terms - discount·value."
                )
        for side in (2 * number, 2 * number + 1):
            if problem := edge_problem(posed, field, side, np.abs(bending).max(axis=1), is_guess=True):
                raise InputError(f"{problem} {kinked_unknown(posed)}".strip())


def kinked_unknown(posed: Posed) -> str:
    """Advice, if an algebraic unknown can have a kink at a constraint and some equation takes its second derivative."""
    if posed.algebraic and posed.found.constraints:
        weights = coefficients(posed, guessed_field(posed).sample(chebyshev.gauss))
        for name, k in zip(posed.form.algebraic, posed.algebraic, strict=True):
            if np.nan_to_num(weights[:, k, 3:]).any():
                return (
                    f"The equations take the second derivative of {name}, which is algebraic, and so may have a kink "
                    f"where a constraint starts to bind. Choose unknowns that stay smooth there, so that it drops out, "
                    "as the gallery's fire_sales does."
                )
    return ""


def edge_problem(posed: Posed, field: Field, side: int, sizes: Floats, is_guess: bool) -> str | None:
    """Why a plain end is no true edge. At a guess, a drift that depends on the unknowns is not judged."""
    if side in posed.form.artificial_sides:
        return None
    rows = [k for k in range(len(sizes)) if k not in posed.algebraic]
    advice = "Make that end a Cut if the state really runs on, or an Edge with a condition."
    weights = own_weights(posed, beside(field, side))
    across = weights[3 + 2 * (side // 2)].max(axis=1)
    if (across > 1e-4 * sizes + 1e-10)[rows].any():
        return f"The diffusion does not vanish at {posed.form.side_name(side)}, so the state can cross it. {advice}"
    drift = weights[1 + side // 2, rows] * (1 if side % 2 else -1)
    if is_guess:
        shifted = Field.interpolate(field.layout, field.shape, lambda x, y: field.values_at(x, y) + 0.1)
        if not np.allclose(drift, outflow(posed, shifted, side)[rows], rtol=1e-6, atol=1e-9):
            return None
    if (drift > 1e-6).any():
        return f"The drift points outward at {posed.form.side_name(side)}. {advice}"
    return None


def edge_warnings(posed: Posed, field: Field) -> list[str]:
    if not posed.form.true_sides:
        return []
    weights, found = own_weights(posed, field.sample(chebyshev.gauss)), []
    for side in posed.form.true_sides:
        sizes = np.abs(weights[3 + 2 * (side // 2)]).max(axis=1)
        found.append(edge_problem(posed, field, side, sizes, is_guess=False))
    return [message for message in found if message]
