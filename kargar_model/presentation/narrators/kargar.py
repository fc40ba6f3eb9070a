"""What is said of Kargar's model beyond its glossary."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from kargar_model.models.kargar.glossary import GLOSSARY, STATISTICS
from kargar_model.models.kargar.quantities import BINDING, DERIVED, HEADLINE
from kargar_model.parameters.meanings import MEANINGS, Meaning, short_name
from kargar_model.parameters.params import MODEL_KEYS, SECTION_OF, Params
from kargar_model.presentation.facts import accuracy_fact
from kargar_model.presentation.narrators.base import Narrator
from kargar_model.presentation.words import LEVERAGE, STATES, STEADY_STATE
from kargar_model.results.labels import in_words
from kargar_model.results.summary import Summary

SOURCE = "M. Kargar, “Heterogeneous Intermediary Asset Pricing”, Journal of Financial Economics 141(2), 2021"
ABOUT = (
    "This is Kargar's model of heterogeneous intermediaries. Dealers (A), banks (B) and households (C) trade a claim "
    "to the endowment and a riskless bond. They differ in their aversion to risk, and dealers and banks may face "
    f"margin constraints that limit their leverage. {STATES}"
)
RECONSTRUCTED = (
    "The baseline is a reconstruction: only sigma_D is stated in the paper's Internet Appendix, and the other values "
    "have not been checked against the article."
)
CYCLICALITY = "Cyclicality is the change in a leverage, in percent, with a good shock of one annual standard deviation."
SYMBOLS = (
    "For dealers (A), banks (B) and households (C), gamma is risk aversion, psi the elasticity of intertemporal "
    "substitution, n the share of the population, alpha the margin's tightness, and L any cap on leverage. Time "
    "preference is rho and the rate of death kappa; the endowment has mean growth mu_D and volatility sigma_D."
)
GROUPS = {"margin": "Margins"}
_LEVERAGES = ("leverage_A", "leverage_B")
RANGED = (
    *("x_steady", "y_steady", "risk_premium_mean", "risk_premium_sd", "volatility_mean", "interest_rate_mean"),
    *("binding_A_mean", "heterogeneity_variance"),
)


class KargarNarrator(Narrator):
    decimals = digits = 3
    name = "Kargar's built-in model"
    about = f"{ABOUT} {RECONSTRUCTED}"
    source = SOURCE
    steady_state_note = STEADY_STATE
    states_note = STATES
    quantities_note = LEVERAGE
    symbols_note = SYMBOLS
    long_run_note = CYCLICALITY
    parameters_note = (
        f"A stands for dealers, B for banks and C for households. Rates are decimals per year. {RECONSTRUCTED}"
    )
    table_error_scale = "the risk premium's s.d."
    subject = "Prices and leverages"
    at_rest_caption = "Prices and leverages at the steady state"

    further = ()
    drawn = ("risk_premium", "volatility", "interest_rate", "sharpe_ratio", *_LEVERAGES)
    at_rest = HEADLINE
    in_the_long_run = ("x", "y", *HEADLINE, *DERIVED, *BINDING)
    simulated = (*STATISTICS, *BINDING)
    differentiated = ("risk_premium", "volatility", "interest_rate", "price_dividend_ratio", *_LEVERAGES)
    varying = ("x", "risk_premium", "volatility", *_LEVERAGES)
    path_means = ("risk_premium", "volatility", "x", "binding_A")
    along_a_path = ("x", "risk_premium", *_LEVERAGES)
    followed = ("x", "price", "risk_premium", "volatility", *_LEVERAGES, "binding_A")
    responses = (*GLOSSARY.names, "price")
    responding = (
        *("price", "dividend_yield", "sharpe_ratio", "risk_premium", "volatility", "interest_rate", "x"),
        *_LEVERAGES,
    )
    compared = ("price", "risk_premium", "volatility", *_LEVERAGES)

    @cached_property
    def baseline(self) -> dict[str, Any]:  # type: ignore[override]
        return Params().model_dump()

    def title(self, what: str) -> str:
        return what

    def model_values(self, params: Any) -> dict[str, Any]:
        values = params.model_dump()
        return {key: values[key] for key in MODEL_KEYS}

    def meaning(self, parameter: str) -> Meaning:
        return MEANINGS[parameter]

    def short_name(self, parameter: str) -> str:
        return short_name(parameter)

    def symbol(self, parameter: str) -> str:
        return MEANINGS[parameter].symbol

    def group_of(self, parameter: str) -> str:
        return in_words(GROUPS.get(SECTION_OF[parameter], SECTION_OF[parameter]))

    def solver_settings(self, params: Any) -> str:
        return f"{params.method} method, "

    def endowment_move(self, crisis: Any) -> float:
        """A file from before 0.3.0 does not record it."""
        return float(np.expm1(crisis.to_xarray().attrs["shock"] * crisis.params.sigma_D))

    def ranged(self, variables: Iterable[Any]) -> list[str]:
        return [name for name in RANGED if name in set(variables)]

    def ranged_in_json(self, variables: Iterable[Any]) -> list[str]:
        return self.ranged(variables)

    def swept_drawn(self, variables: Iterable[Any]) -> list[str]:
        last = "heterogeneity_variance" if "heterogeneity_variance" in set(variables) else "x_mean"
        return ["risk_premium_mean", "risk_premium_sd", "volatility_mean", "interest_rate_mean", "binding_A_mean", last]

    def solution_summary(self, solved: Any) -> Summary:
        rest, count = solved.rest, solved.field.piece_count
        slopes = solved.read(rest, [f"cyclicality_{who}" for who in "ABC"]).values()
        cyclicality = dict(zip((*_LEVERAGES, "leverage_C"), slopes, strict=True))
        moves = [
            f"{who} {'flat' if abs(slope) < 1e-7 else 'procyclical' if slope > 0 else 'countercyclical'}"
            for who, slope in zip(("dealers", "banks"), slopes, strict=False)
        ]
        patches = "1 patch" if count == 1 else f"{count} patches"
        facts = {
            "Method": f"{solved.method}, {patches}, {len(solved.field.vector):,} unknowns",
            "Error estimate": accuracy_fact(solved.error_estimate, solved.tolerance),
            "Residual between nodes": f"{solved.residual:.1e}",
            "Steady state": self.state_in_words(rest, ".6f"),
            "Dealers' margin": "",  # The view fills these in, and they keep their places.
            "Banks' margin": "",
            "Leverage at steady state": ", ".join(moves),
        }
        if solved.unstable_regime:
            facts["Note"] = "at some states an unstable portfolio regime clears the market too; the stable one is used"
        data = {
            "method": solved.method,
            "unknowns": len(solved.field.vector),
            "tolerance_met": solved.is_accurate,
            "residual": solved.residual,
            "steady_state": None,
            "cyclicality": cyclicality,
        }
        return Summary("Equilibrium", facts, {}, data)

    def at_rest_in_words(self, values: Mapping[str, float], errors: Mapping[str, float]) -> str:
        premium, volatility, dealers, banks = (
            self.amount(name, values[name], error=errors[name], unit=False)
            for name in ("risk_premium", "volatility", *_LEVERAGES)
        )
        return (
            f"At the steady state the risk premium is {premium} a year, and returns have a volatility of {volatility}. "
            f"Dealers have a leverage of {dealers}, and banks of {banks}."
        )


KARGAR = KargarNarrator(GLOSSARY)
