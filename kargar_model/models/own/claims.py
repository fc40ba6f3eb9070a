"""The discount factor and the cash flows that a user's by-products name."""

from kargar_model.errors import InputError
from kargar_model.interface.claims import Claims, Pricing, Process, whole
from kargar_model.interface.shocks import names_by_shock
from kargar_model.models.own.fitted import Fitted
from kargar_model.models.own.posed import Posed, internal
from solvers.backends.backend import Floats
from solvers.equations.model import Outputs
from solvers.horizons.expectations import Weight


def pricing_from(fitted: Fitted, point: Floats) -> Pricing:
    posed, (x, y) = fitted.posed, fitted.place_near(*point[:, None])
    reasons = [
        f"growth_{name} is not priced as a cash flow, since there is no by-product exposure_{name}."
        for name in _growing(posed)
        if not _has_exposure(posed, name)
    ]
    if posed.found.constraints and not any(name.startswith("price_of_risk") for name in posed.names):
        if "interest_rate" in posed.names:
            unpriced = "There are no yields or prices, since there is no by-product price_of_risk."
        else:
            unpriced = "There are no yields or prices, since there are no by-products interest_rate and price_of_risk."
        return Pricing(posed, (x[0], y[0]), None, [unpriced, *reasons])
    return Pricing(posed, (x[0], y[0]), _claims(posed), reasons)


def _claims(posed: Posed) -> Claims:
    shocks = posed.form.shocks

    def process(drift: str, exposure: str, sign: float) -> Process:
        names = [drift, *names_by_shock(exposure, shocks)]
        if any(name not in posed.names for name in names):
            count = "one number" if shocks == 1 else f"a list with one entry for each of the {shocks} shocks"
            raise InputError(f"Horizons need the by-products {drift} and {exposure}, which is {count}.")

        def weight(outputs: Outputs) -> Weight:
            first, *others = (sign * outputs.quantities[internal(name)] for name in names)
            return Weight(first, others)

        return weight

    discount = process("interest_rate", "price_of_risk", -1.0)
    flows = [name for name in _growing(posed) if _has_exposure(posed, name)]
    return Claims(discount, {process(f"growth_{name}", f"exposure_{name}", 1.0): {name: whole} for name in flows})


def _growing(posed: Posed) -> list[str]:
    return [name.removeprefix("growth_") for name in posed.found.products if name.startswith("growth_")]


def _has_exposure(posed: Posed, flow: str) -> bool:
    """Without one, a by-product such as `growth_rate` is not meant as a cash flow."""
    return any(name in posed.names for shocks in (1, 2) for name in names_by_shock(f"exposure_{flow}", shocks))
