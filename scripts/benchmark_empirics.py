"""The bootstrap and the sign-restricted VAR as whole commands, and against loops over statsmodels.

python scripts/benchmark_empirics.py
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from made_data import autoregression, funding_economy, treasury_market
from scipy.stats import invwishart, ortho_group
from statsmodels.tsa.api import VAR
from statsmodels.tsa.vector_ar.var_model import ma_rep
from timing import row, run_python, seconds

from kargar_model import empirics
from kargar_model.empirics.estimators.bootstrap import INNER_DRAWS, block_dates


def plain_refits(levels: np.ndarray, count: int) -> None:
    """The bulk of a bootstrap, one at a time: rebuilding a VAR and fitting it again."""
    fit, rng = VAR(levels).fit(1), np.random.default_rng(0)
    for _ in range(count):
        VAR(autoregression(fit.coefs[0], fit.resid[block_dates(rng, (), len(fit.resid), 8)])).fit(1)


def plain_draws(logs: np.ndarray, count: int) -> None:
    """Posterior draws and their responses up to horizon 12, one at a time."""
    fit, rng = VAR(logs).fit(26, trend="ct"), np.random.default_rng(0)
    root = np.linalg.cholesky(np.linalg.inv(fit.endog_lagged.T @ fit.endog_lagged))
    for _ in range(count):
        spread = np.linalg.cholesky(invwishart.rvs(fit.nobs, fit.resid.T @ fit.resid, random_state=rng))
        slopes = (fit.params + root @ rng.standard_normal(fit.params.shape) @ spread.T)[2:]
        ma_rep(slopes.reshape(26, 5, 5).mT, 12) @ spread @ ortho_group.rvs(5, random_state=rng)


def main() -> None:
    leverage, funding, returns, _ = funding_economy(143, assets=125)
    quarterly = pd.concat([leverage, funding, returns], axis=1).set_axis(pd.period_range("1986Q2", "2021Q4", freq="Q"))
    weekly = treasury_market(700)[0]
    var = "liquidity weekly.csv --vix vix --returns returns --move move"
    commands = {
        "999 bootstrap draws, 143 quarters, 125 assets": "shocks quarterly.csv --leverage leverage --funding funding "
        "--assets asset_*",
        "1,000 accepted VAR draws, 700 weeks, 5 series": var,
        "The same with all four shocks restricted": f"{var} --further-shocks",
    }
    with tempfile.TemporaryDirectory() as folder:
        quarterly.to_csv(Path(folder, "quarterly.csv"))
        weekly.to_csv(Path(folder, "weekly.csv"))
        for label, command in commands.items():
            time, peak = run_python("-m", "kargar_model", "data", *command.split(), cwd=folder)
            row(f"{label}, whole command", time, versus=f"peak memory {peak:.2f} GB")

    ours = seconds(empirics.leverage_shocks, leverage, funding, returns)
    plain = seconds(plain_refits, np.column_stack([funding, leverage]), 1000) / 1000 * 999 * (1 + INNER_DRAWS)
    row(
        "The bootstrap alone",
        ours,
        versus=f"{plain / ours:.0f} times faster than its refits in a loop (sample of 1,000)",
    )
    series, found = dict(weekly.items()), []
    ours = seconds(lambda: found.append(empirics.liquidity_shocks(**series)))
    logs = np.log(weekly.assign(returns=np.exp(weekly["returns"]))).to_numpy()
    plain = seconds(plain_draws, logs, 1000) / found[0].acceptance_rate
    versus = f"{plain / ours:.1f} times faster than its draws in a loop; {found[0].acceptance_rate:.1%} accepted"
    row("The VAR alone, with its decompositions", ours, versus=versus)


if __name__ == "__main__":
    main()
