"""The data commands that identify shocks to intermediaries' supply and demand."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from kargar_model.cli.console import progress
from kargar_model.cli.data.command import READING, SELECTING, RiskFree, Seed, column, data_command, series_csv
from kargar_model.cli.data.prices import Assets, Excess, assets_of

if TYPE_CHECKING:
    from kargar_model.cli.data.columns import Data
    from kargar_model.empirics import Estimates


@data_command()
def shocks(
    data: "Data",
    leverage: Annotated[str, column("Dealer leverage, in levels.")],
    funding: Annotated[str, column("Funding tightness; or several measures, for their principal component.", True)],
    assets: Assets,
    excess: Excess = None,
    risk_free: RiskFree = None,
    market: Annotated[str | None, column("The market's excess return, as a third variable.")] = None,
    kappa: Annotated[float, typer.Option(help="The price of supply shocks over minus that of demand shocks.")] = 1.0,
    draws: Annotated[int, typer.Option(help="Bootstrap draws; 0 for none.")] = 999,
    block_length: Annotated[int, typer.Option(help="Periods in a bootstrap block.")] = 8,
    seed: Seed = 0,
) -> "Estimates":
    """Leverage demand and supply shocks, after Fontaine, Garcia and Gungor."""
    from kargar_model.empirics import funding_index, leverage_shocks

    measures = data.each(funding)
    tightness = funding_index(*map(data.window, measures)) if len(measures) > 1 else data.level(funding)
    inputs = data.level(leverage), tightness, assets_of(data, assets, excess, risk_free)
    third = data.excess(market, many=False)
    with progress() as bar:
        bar.stage("Bootstrap")
        return leverage_shocks(
            *inputs, market=third, kappa=kappa, draws=draws, block=block_length, seed=seed, progress=bar.count
        )


@data_command(without=("frequency", "weekday", "percent", "block", "id_column"))
def noise(
    data: "Data",
    dirty: Annotated[bool, typer.Option("--dirty", help="Prices include accrued interest.")] = False,
    shortest: Annotated[
        float, typer.Option(metavar="YEARS", help="The shortest maturity that is used.", show_default="one month")
    ] = 1 / 12,
    longest: Annotated[float, typer.Option(metavar="YEARS", help="The longest maturity that is used.")] = 10.0,
    drop_outliers: Annotated[
        bool, typer.Option("--drop-outliers", help="Leave out outlying issues, such as TIPS, and fit again.")
    ] = False,
) -> "Estimates":
    """Yield curve noise, from bond quotes with the columns date, maturity, coupon and price."""
    import pandas as pd

    from kargar_model import empirics

    quotes = pd.concat([empirics.read_bonds(each.file, **each.part, **data.reading) for each in data.sources])
    quotes = data.window(quotes.set_axis(pd.PeriodIndex(quotes["date"], freq="D")).sort_index(kind="stable"))
    with progress() as bar:
        bar.stage("Fitting curves")
        return empirics.noise(
            quotes, clean=not dirty, shortest=shortest, longest=longest, drop_outliers=drop_outliers, progress=bar.count
        )


@data_command()
def liquidity(
    data: "Data",
    noise: Annotated[str, column("Yield curve noise.")] = "noise",
    positions: Annotated[str, column("Dealers' gross Treasury positions.")] = "positions",
    vix: Annotated[str | None, column("VIX.")] = None,
    returns: Annotated[str | None, column("The equity return.")] = None,
    move: Annotated[str | None, column("MOVE.")] = None,
    risk_free: RiskFree = None,
    logged: Annotated[bool, typer.Option("--logged", help="All but the return are in logarithms already.")] = False,
    further_shocks: Annotated[bool, typer.Option("--further-shocks", help="Add rate risk and equity shocks.")] = False,
    lags: Annotated[int, typer.Option(help="The VAR's lags.")] = 26,
    trend: Annotated[bool, typer.Option(help="Whether the VAR has a linear trend.")] = True,
    restricted: Annotated[int, typer.Option(help="The last horizon at which the signs must hold.")] = 12,
    horizon: Annotated[int, typer.Option(help="The last horizon reported.")] = 52,
    draws: Annotated[int, typer.Option(help="Accepted draws wanted.")] = 1000,
    max_draws: Annotated[int, typer.Option(help="The most draws to try.")] = 2_000_000,
    seed: Seed = 0,
    draws_out: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write every draw's shocks, for `kargar data effects`.")
    ] = None,
) -> "Estimates":
    """Liquidity supply and demand shocks, from Goldberg's sign-restricted VAR."""
    from kargar_model.empirics import liquidity_shocks

    levels = data.level(noise), data.level(positions)
    others = {"vix": data.level(vix), "move": data.level(move), "returns": data.returns(returns, risk_free, many=False)}
    with progress() as bar:
        bar.stage("Drawing")
        result = liquidity_shocks(
            *levels, **others, logged=logged, further_shocks=further_shocks, lags=lags, trend=trend,
            restricted=restricted, horizon=horizon, draws=draws, max_draws=max_draws, seed=seed, progress=bar.count,
        )  # fmt: skip
    if draws_out is not None:
        drawn = data.joined(*(frame.add_prefix(f"{name}_") for name, frame in result.shock_draws.items()))
        data.written[draws_out.expanduser()] = series_csv(drawn)
    return result


@data_command(without=("out",))
def effects(
    data: "Data",
    activity: Annotated[str, column("The level of activity, such as industrial production.")],
    shocks: Annotated[str, column("The shock, or its draws, such as 'supply_*'.", many=True)],
    log: Annotated[bool, typer.Option(help="Explain the change in the logarithm, or the plain change.")] = True,
    lags: Annotated[int, typer.Option(help="The shock's last lag.")] = 12,
    ar: Annotated[int, typer.Option(help="The order of the errors' autoregression.")] = 2,
    draws: Annotated[int, typer.Option(help="Gibbs chains.")] = 1000,
    seed: Seed = 0,
) -> "Estimates":
    """The cumulated response of real activity to a shock."""
    from kargar_model.empirics import real_effects

    inputs = data.level(activity), data.pick(shocks, "mean")
    with progress() as bar:
        bar.stage("Sampling")
        return real_effects(*inputs, log=log, lags=lags, ar=ar, draws=draws, seed=seed, progress=bar.count)


@data_command()
def supply(
    data: "Data",
    leverage: Annotated[str, column("Intermediaries' leverage, in levels.")],
    capital_yields: Annotated[str, column("Real yields on capital, such as 'rK_*'. Names end in years.", many=True)],
    liquid_yields: Annotated[str, column("Real yields on liquid assets, such as 'rB_*'.", many=True)],
    maturities: Annotated[str | None, typer.Option(metavar="1,5,10", help="In years, if the names lack them.")] = None,
    instruments: Annotated[str | None, column("By default, forward rates at 1, 5, 10 and 30 years.", True)] = None,
    detrend: Annotated[bool, typer.Option(help="Remove quadratic trends, or only means.")] = True,
) -> "Estimates":
    """The sensitivities of leverage to expected returns, after Chiang and Zoch."""
    from kargar_model.empirics import leverage_sensitivities

    capital, liquid, chosen = (
        spec and data.window(data.pick(spec, "last")) for spec in (capital_yields, liquid_yields, instruments)
    )
    years: Any = maturities and maturities.split(",")
    return leverage_sensitivities(
        data.level(leverage), capital, liquid, maturities=years, instruments=chosen, detrend=detrend
    )


@data_command(without=("files", *SELECTING, *READING, "out", "figure"))
def dealers(
    data: "Data",
    gamma: Annotated[float, typer.Option(help="The clienteles' risk aversion.")] = 2.0,
    gamma_d: Annotated[float, typer.Option(help="The dealers' risk aversion.")] = 1.0,
    imbalance: Annotated[float, typer.Option(help="The covariance of A's endowment with the payoff.")] = 0.1,
    variance: Annotated[float, typer.Option(help="The payoff's variance.")] = 0.04,
    supply: Annotated[float, typer.Option(help="Each bond's supply.")] = 1.0,
    liquidation: Annotated[float, typer.Option(help="The chance that dealers must sell early.")] = 0.5,
    kappa: Annotated[float, typer.Option(help="The variance of that sale's price, over the payoff's.")] = 1.0,
) -> "Estimates":
    """Goldberg's dealer model: positions, premia and the price gap between two like bonds."""
    from kargar_model.empirics import dealer_model

    return dealer_model(
        gamma=gamma, gamma_d=gamma_d, imbalance=imbalance, variance=variance, supply=supply, liquidation=liquidation,
        kappa=kappa,
    )  # fmt: skip
