"""How the model of bank leverage cycles is shown."""

import tomllib
from typing import Any

from kargar_model.presentation.narrators import KARGAR, Narrator
from kargar_model.related.banks.parameters import PARAMETERS as PARAMETERS
from kargar_model.related.banks.result import PAIRS, SHOWN, BankCycles, moments_by_case
from kargar_model.related.words import ECONOMIES, FIRST_ORDER
from kargar_model.results.labels import PERCENT, Label
from kargar_model.results.result import Figures, dataset_of, group_of
from kargar_model.results.summary import Summary
from kargar_model.results.table import Table

SOURCE = "G. Nuño and C. Thomas, “Bank Leverage Cycles”, ECB Working Paper 1524, 2013"
ABOUT = (
    "This is Nuño and Thomas's model of bank leverage cycles. Banks have limited liability, so their creditors cap "
    "their leverage, and the cap tightens when the dispersion of returns rises. A period is a quarter."
)
CASES = {"both": "Both shocks", "productivity": "Productivity shocks", "dispersion": "Dispersion shocks"}
MOMENTS = {f"sd_{name}": Label(f"S.d. of {name} (%)") for name in SHOWN}
MOMENTS |= {f"corr_{a}_{b}": Label(f"Correlation of {a} with {b}") for a, b in PAIRS}
LEVELS = {
    "debt_face_value": Label("Face value of debt, per unit of assets"),
    "default_rate": Label("Default rate (% a quarter)", PERCENT),
    "value_of_equity": Label("Value of a unit of equity"),
    "incentive_multiplier": Label("Multiplier on the incentive constraint"),
    "Z": Label("Productivity, Z"),
    "sigma": Label("Dispersion of returns, sigma"),
    "eta": Label("Bad portfolio's relative variance, eta"),
    "tau": Label("New banks' equity over assets, tau"),
}
VOLATILITIES = {f"sd_{name}": Label(f"S.d. of {name} (%)") for name in SHOWN}
VOLATILITIES |= {f"level_sd_{name}": Label(f"S.d. of the level of {name}") for name in SHOWN}


def summarise(result: BankCycles) -> Summary:
    group, moments = group_of(result), moments_by_case(result)
    change, levels, spreads = (
        tomllib.loads(group.attrs["task_toml"]),
        group.table("steady_state"),
        group.table("unfiltered_sd"),
    )
    in_levels = {
        economy: {name: sd / 100 * levels[economy][name] for name, sd in each.items()}
        for economy, each in spreads.items()
    }
    facts = {
        "Solution": "first order around the steady state; the error of that approximation is not estimated",
        "Moments": "exact, for logarithms after Baxter and King's filter of 6 to 32 quarters",
    }
    filtered = f"Moments of logarithms after Baxter and King's filter of 6 to 32 quarters. {FIRST_ORDER}"
    tables = {
        "Business-cycle moments": Table(moments, filtered, MOMENTS, CASES, decimals=2),
        "Steady state": Table(levels, "Flows are per quarter.", LEVELS, ECONOMIES, decimals=4),
    }
    if change:
        facts["Changed after calibrating"] = ", ".join(f"{name} = {value:g}" for name, value in change.items())
        volatilities = {
            economy: {
                f"{kind}_{name}": each[economy][name]
                for kind, each in (("sd", spreads), ("level_sd", in_levels))
                for name in SHOWN
            }
            for economy in ("before", "banks")
        }
        tables["Unfiltered volatility, before and after the change"] = Table(
            volatilities,
            f"The change sets {facts['Changed after calibrating']}. {FIRST_ORDER}",
            VOLATILITIES,
            {"before": "Before", "banks": "After"},
            decimals=3,
        )
    data = {
        "moments": result.moments,
        "moments_by_case": moments,
        "steady_state": levels,
        "unfiltered_sd": spreads,
        "unfiltered_sd_in_levels": in_levels,
        "roots": group.variables["roots"][1],
        "change": change,
    }
    return Summary("Bank leverage cycles", facts, tables, data)


def finding(result: BankCycles) -> str:
    moments = result.moments
    return (
        f"Over the business cycle, bank leverage has a standard deviation of {moments['sd_leverage']:.3g}%, against "
        f"{moments['sd_output']:.3g}% for output. Their correlation is {moments['corr_leverage_output']:.2f}."
    )


def is_compared(table: str, row: Any, column: Any, narrator: Narrator = KARGAR) -> bool:
    return column in ("both", "banks")


def figures(result: BankCycles) -> Figures:
    from kargar_model.related.figures import bank_figures

    return bank_figures(dataset_of(result))
