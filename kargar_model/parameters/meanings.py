"""Each parameter's symbol and meaning, for tables and for the manual."""

from typing import NamedTuple


class Meaning(NamedTuple):
    symbol: str
    words: str


MEANINGS = {
    "gamma_A": Meaning("gamma_A", "Dealers' relative risk aversion"),
    "gamma_B": Meaning("gamma_B", "Banks' relative risk aversion"),
    "gamma_C": Meaning("gamma_C", "Households' relative risk aversion"),
    "psi_A": Meaning("psi_A", "Dealers' elasticity of intertemporal substitution"),
    "psi_B": Meaning("psi_B", "Banks' elasticity of intertemporal substitution"),
    "psi_C": Meaning("psi_C", "Households' elasticity of intertemporal substitution"),
    "rho": Meaning("rho", "Rate of time preference"),
    "mu_D": Meaning("mu_D", "Expected growth rate of the endowment"),
    "sigma_D": Meaning("sigma_D", "Volatility of the endowment's growth"),
    "kappa": Meaning("kappa", "Rate of death and birth"),
    "share_A": Meaning("n_A", "Dealers' share of the population"),
    "share_B": Meaning("n_B", "Banks' share of the population"),
    "entry": Meaning("", "Accounting for the wealth of newborns"),
    "alpha_A": Meaning("alpha_A", "Tightness of the dealers' value-at-risk margin"),
    "alpha_B": Meaning("alpha_B", "Tightness of the banks' value-at-risk margin"),
    "max_leverage_A": Meaning("L_A", "Cap on dealer leverage"),
    "max_leverage_B": Meaning("L_B", "Cap on bank leverage"),
    "method": Meaning("", "Solution method"),
    "order": Meaning("", "Order of the polynomials"),
    "tolerance": Meaning("", "Largest relative error wanted"),
    "paths": Meaning("", "Number of paths"),
    "quarters": Meaning("", "Quarters in a path"),
    "seed": Meaning("", "Random seed"),
    "burn_in": Meaning("", "Quarters discarded at the start"),
    "steps_per_quarter": Meaning("", "Time steps in a quarter"),
    "keep_paths": Meaning("", "Number of paths stored whole"),
    "start_x": Meaning("", "Starting value of x"),
    "start_y": Meaning("", "Starting value of y"),
    "gamma_R": Meaning("gamma_R", "Pooled intermediary's relative risk aversion"),
    "psi_R": Meaning("psi_R", "Pooled intermediary's elasticity of intertemporal substitution"),
    "alpha_R": Meaning("alpha_R", "Tightness of the pooled intermediary's margin"),
    "max_leverage_R": Meaning("L_R", "Cap on the pooled intermediary's leverage"),
}


def short_name(key: str) -> str:
    """A parameter in a label: its symbol if that is what users type, and otherwise its meaning."""
    if key not in MEANINGS or MEANINGS[key].symbol == key:
        return key
    return MEANINGS[key].words
