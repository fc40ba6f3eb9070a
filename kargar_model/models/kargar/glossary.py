"""Kargar's model in words, and which of its variables each kind of result keeps."""

from kargar_model.interface.glossary import Glossary, Term
from kargar_model.interface.problem import Columns
from kargar_model.models.kargar.quantities import BINDING, DERIVED, HEADLINE, NAMES, STATES, VARIABLES

GLOSSARY = Glossary(
    model="Kargar's model",
    states=tuple(STATES),
    names=NAMES,
    constraints=("A", "B"),
    indicators=BINDING,
    headline=HEADLINE,
    terms={name: Term(words, units) for name, (words, units) in VARIABLES.items()},
)
SUMMARISED = ("x", "y", *HEADLINE)
STATISTICS = ("risk_premium", "volatility", "interest_rate", "x", "y", "leverage_A", "leverage_B", "leverage_C")
"""What the simulation's kernel tallies."""
KEPT = ("dividend_yield", *(name for name in STATISTICS if name not in STATES), *BINDING)
FURTHER = ("dividend_yield", "sharpe_ratio", *DERIVED)
"""The responses to a shock that are read from a second table."""
COLUMNS = Columns(
    swept={
        name: ("steady", "mean") if name in BINDING else ("steady", "mean", "sd")
        for name in (*SUMMARISED, *BINDING, *DERIVED)
    },
    simulated=dict.fromkeys(STATISTICS, ("mean", "sd")) | dict.fromkeys(BINDING, ("mean",)),
    kept=(*STATES, *KEPT),
    later_kept=DERIVED,
    responses=STATISTICS,
    later_responses=FURTHER,
)
