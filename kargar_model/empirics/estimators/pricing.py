"""Two-pass estimates of prices of risk, with Shanken's standard errors and with robust ones.

With betas B and prices restricted to λ = Wg, the regression of mean returns m on Z = BW gives
g = Gm, where G = (Z′Z)⁻¹Z′, and Var(g) = G[(1 + λ′Σ_f⁻¹λ)Σ_e + BΣ_fB′]G′/T. linearmodels has neither
this variance nor the restriction.

Shanken's errors assume that the model holds and that residuals are independent of the factors. The robust errors
are those of GMM on both passes at once, and assume neither. With h_t = Σ_f⁻¹(f_t - mean f), first-pass residuals ε_t
and pricing errors e, date t moves g by ψ_t = G(R_t - m - ε_t·h_t′λ) + (Z′Z)⁻¹W′h_t·ε_t′e, and Var(g) = Σψ_tψ_t′/T².
"""

from typing import Any

import numpy as np
import pandas as pd

from kargar_model.empirics.estimators.estimates import Drawing, Estimates, warned
from kargar_model.errors import InputError
from kargar_model.readers.series import align, dated, require_independent
from kargar_model.readers.units import check_returns


def fit_of(means: np.ndarray, errors: np.ndarray, prices: int) -> dict[str, float]:
    """The cross-section's R²: uncentred, that adjusted for the number of prices, and centred."""
    unexplained, count = float(errors @ errors), len(means)
    total, spread = float(means @ means) or np.nan, float(count * means.var()) or np.nan
    return {
        "r2_uncentred": 1 - unexplained / total,
        "r2_adjusted": 1 - unexplained / total * count / (count - prices) if count > prices else np.nan,
        "r2_centred": 1 - unexplained / spread,
    }


def fit_fact(fit: dict[str, float]) -> str:
    return "{r2_uncentred:.3f} uncentred, {r2_adjusted:.3f} uncentred and adjusted, {r2_centred:.3f} centred".format(
        **fit
    )


def _restriction(restriction: Any, factors: int) -> np.ndarray:
    if restriction is None:
        return np.eye(factors)
    if isinstance(restriction, str):
        if restriction != "symmetric" or factors != 2:
            raise InputError('The restriction "symmetric" is the only named one, and it needs exactly two factors.')
        return np.array([[-1.0], [1.0]])
    try:
        matrix = np.array(restriction, float)
    except (TypeError, ValueError):
        matrix = np.zeros(0)
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    if matrix.ndim != 2 or len(matrix) != factors or not np.isfinite(matrix).all():
        raise InputError(f"The restriction must be a matrix of numbers with a row for each of the {factors} factors.")
    return matrix


def two_pass(
    returns: pd.DataFrame,
    factors: pd.DataFrame | pd.Series,
    *,
    intercept: bool = False,
    restriction: Any = None,
    allow_gaps: bool = False,
) -> Estimates:
    """Prices of risk from a balanced panel, per period and in the units of the data.

    Parameters
    ----------
    returns
        The test assets' excess returns. To make a traded factor price itself, include it here too.
    intercept
        Whether the second pass has one.
    restriction
        A matrix W, for prices λ = Wg; or "symmetric", for two factors with prices (-g, g).
    allow_gaps
        Leave out the dates on which any series has a gap, with a warning that names them.

    Returns
    -------
    Estimates
        `prices`, `standard_errors` (Shanken's), `t_values`, `robust_standard_errors` (GMM's) and
        `robust_t_values` by factor; `betas`; `mean_returns` and `pricing_errors` by asset;
        `r2_uncentred`, `r2_adjusted` (uncentred) and `r2_centred`.
    """
    given = {"returns": dated(returns, "returns"), "factors": dated(factors, "factors")}
    parts, facts = align(given, given["factors"].shape[1] + 3, bool(allow_gaps))
    R, f = parts["returns"], parts["factors"]
    doubts = check_returns(R, factors=f)
    require_independent(f, "factors")
    if intercept and "intercept" in f:
        raise InputError("A factor is named 'intercept'. Rename it.")
    W, periods = _restriction(restriction, f.shape[1]), len(R)
    m, moves, shocks = R.mean().to_numpy(), (R - R.mean()).to_numpy(), (f - f.mean()).to_numpy()
    B = np.linalg.lstsq(shocks, moves)[0].T
    residuals = moves - shocks @ B.T
    Sigma_f = shocks.T @ shocks / periods

    Z = np.column_stack([np.ones(len(B)), B @ W]) if intercept else B @ W
    if len(Z) < Z.shape[1]:
        raise InputError(f"{Z.shape[1]} prices need at least as many test assets, and there are {len(Z)}.")
    scale = np.linalg.norm(Z, axis=0).clip(1e-300)
    if np.linalg.matrix_rank(Z / scale, 1e-9) < Z.shape[1]:
        raise InputError("The prices are not identified: the assets' betas are collinear, or alike for every asset.")
    G = np.linalg.pinv(Z / scale) / scale[:, None]
    g = G @ m
    prices = W @ g[int(intercept) :]
    shanken = 1 + prices @ np.linalg.solve(Sigma_f, prices)
    noise, loading = residuals @ G.T, G @ B
    variance = (shanken * noise.T @ noise / periods + loading @ Sigma_f @ loading.T) / periods

    errors = pd.Series(m - Z @ g, R.columns)
    h = np.linalg.solve(Sigma_f, shocks.T).T
    through_means = (moves - residuals * (h @ prices)[:, None]) @ G.T
    through_betas = (h @ W) * (residuals @ errors.to_numpy())[:, None] @ (G @ G.T)[int(intercept) :]
    influence = through_means + through_betas

    expand = np.block([[np.eye(1, Z.shape[1])], [np.zeros((len(W), 1)), W]]) if intercept else W
    table = pd.DataFrame(index=["intercept"] * bool(intercept) + list(f.columns))
    table["price"], table["s.e."] = expand @ g, np.sqrt(np.diag(expand @ variance @ expand.T))
    table["t"] = table["price"] / table["s.e."]
    table["robust s.e."] = np.linalg.norm(influence @ expand.T, axis=0) / periods
    table["robust t"] = table["price"] / table["robust s.e."]
    fit = fit_of(m, errors.to_numpy(), len(g))
    values = {
        "prices": table["price"],
        "standard_errors": table["s.e."],
        "t_values": table["t"],
        "robust_standard_errors": table["robust s.e."],
        "robust_t_values": table["robust t"],
        **fit,
        "betas": pd.DataFrame(B, R.columns, f.columns),
        "mean_returns": R.mean(),
        "pricing_errors": errors,
        "observations": periods,
    }
    facts |= {"Test assets": str(len(m)), "R²": fit_fact(fit)}
    facts["Standard errors"] = "Shanken's; the robust ones (GMM) allow for heteroskedasticity and for pricing errors"
    tables = {"Prices of risk (per period, in the data's units)": table}
    draw = Drawing("pricing", R.mean(), R.mean() - errors)
    return warned(Estimates("Two-pass pricing", facts, tables, values, doubts, draw=draw))
