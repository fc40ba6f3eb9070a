"""The name, description and unit of everything that a solution gives at a state."""

QUANTITIES: dict[str, tuple[str, str]] = {
    "J_A": ("Dealers' consumption-wealth ratio", "1/year"),
    "J_B": ("Banks' consumption-wealth ratio", "1/year"),
    "J_C": ("Households' consumption-wealth ratio", "1/year"),
    "dividend_yield": ("Dividend yield", "1/year"),
    "risk_premium": ("Risk premium", "1/year"),
    "volatility": ("Return volatility", "1/sqrt(year)"),
    "sharpe_ratio": ("Sharpe ratio", "1/sqrt(year)"),
    "interest_rate": ("Interest rate", "1/year"),
    "leverage_A": ("Dealer leverage", "1"),
    "leverage_B": ("Bank leverage", "1"),
    "leverage_C": ("Household leverage", "1"),
    "multiplier_A": ("Multiplier on the dealers' margin", "1/year"),
    "multiplier_B": ("Multiplier on the banks' margin", "1/year"),
    "binding_A": ("Dealers' margin binds", "1"),
    "binding_B": ("Banks' margin binds", "1"),
    "drift_x": ("Drift of x", "1/year"),
    "drift_y": ("Drift of y", "1/year"),
    "diffusion_x": ("Diffusion of x", "1/sqrt(year)"),
    "diffusion_y": ("Diffusion of y", "1/sqrt(year)"),
    "price_dividend_ratio": ("Price-dividend ratio", "year"),
    "leverage_ratio": ("Dealer over bank leverage", "1"),
    "cyclicality_A": ("Cyclicality of dealer leverage", "1/sqrt(year)"),
    "cyclicality_B": ("Cyclicality of bank leverage", "1/sqrt(year)"),
}
"""A cyclicality is the diffusion of a leverage's logarithm: positive where that leverage rises with a good shock."""
DERIVED = ("price_dividend_ratio", "leverage_ratio", "cyclicality_A", "cyclicality_B")
"""Ratios of the others. The last three have a pole wherever a leverage is zero."""
STATES = {"x": ("Intermediaries' wealth share x", "1"), "y": ("Dealers' share of intermediary wealth y", "1")}
VARIABLES = STATES | QUANTITIES
NAMES = tuple(VARIABLES)
"""The rows of every table of long-run moments."""
BINDING = ("binding_A", "binding_B")
CYCLICALITIES = ("cyclicality_A", "cyclicality_B")
LEVERAGES = ("leverage_A", "leverage_B", "leverage_C")
MEASURED = ("J_A", "J_B", "J_C", "risk_premium", "volatility", "interest_rate", *LEVERAGES)
"""What the error estimate covers."""
HEADLINE = ("risk_premium", "volatility", "sharpe_ratio", "interest_rate", "dividend_yield", *LEVERAGES)
"""What summaries show."""


def attributes(name: str) -> dict[str, str]:
    """netCDF attributes for a variable, or for one of its statistics such as `risk_premium_sd`, or its error."""
    if name.endswith("_error"):
        own = attributes(name.removesuffix("_error"))
        return own | {"long_name": f"{own['long_name']}, estimated error"}
    base, _, statistic = name.rpartition("_")
    if name not in VARIABLES:
        label, unit = VARIABLES[base]
        words = {"mean": "mean", "sd": "standard deviation", "steady": "at the steady state"}
        return {"long_name": f"{label}, {words[statistic]}", "units": unit}
    return dict(zip(("long_name", "units"), VARIABLES[name], strict=True))
