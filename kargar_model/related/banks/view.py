"""How the model of bank leverage cycles is shown."""

import tomllib

from kargar_model.related.banks.result import SHOWN, BankCycles, moments_by_case
from kargar_model.results.result import Figures, dataset_of, group_of
from kargar_model.results.summary import Summary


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
    tables = {"Business-cycle moments": moments, "Steady state": levels}
    if change:
        facts["Changed after calibrating"] = ", ".join(f"{name} = {value:g}" for name, value in change.items())
        tables["Unfiltered volatility, before and after the change"] = {
            economy: {
                f"{kind}_{name}": each[economy][name]
                for kind, each in (("sd", spreads), ("level_sd", in_levels))
                for name in SHOWN
            }
            for economy in ("before", "banks")
        }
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


def figures(result: BankCycles) -> Figures:
    from kargar_model.related.figures import bank_figures

    return bank_figures(dataset_of(result))
