"""The data commands about expected returns."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from kargar_model.cli.data.command import RiskFree, column, data_command
from kargar_model.errors import InputError

if TYPE_CHECKING:
    from kargar_model.cli.data.columns import Data
    from kargar_model.empirics import Estimates

Assets = Annotated[str, column("The assets' returns: names or patterns such as 'FF25_*', with commas between.", True)]
Excess = Annotated[str | None, column("More assets, whose returns are excess returns already.", many=True)]
AllowGaps = Annotated[bool, typer.Option("--allow-gaps", help="Leave out dates with gaps, and name them.")]
Factor = Annotated[str, column("The factor.")]


def assets_of(data: "Data", assets: str, excess: str | None, risk_free: str | None) -> Any:
    return data.window(data.joined(data.returns(assets, risk_free), data.excess(excess)))


@data_command(without=("out",))
def price(
    data: "Data",
    assets: Assets,
    factors: Annotated[str, column("The factors, as they are.", many=True)],
    excess: Excess = None,
    risk_free: RiskFree = None,
    intercept: Annotated[bool, typer.Option("--intercept", help="Give the second pass an intercept.")] = False,
    symmetric: Annotated[bool, typer.Option("--symmetric", help="Restrict two factors' prices to (-g, g).")] = False,
    allow_gaps: AllowGaps = False,
) -> "Estimates":
    """Two-pass prices of risk with Shanken's and robust standard errors, per period and in the data's units."""
    from kargar_model.empirics import two_pass

    returns, restriction = assets_of(data, assets, excess, risk_free), "symmetric" if symmetric else None
    return two_pass(
        returns, data.window(data.excess(factors)), intercept=intercept, restriction=restriction, allow_gaps=allow_gaps
    )


@data_command()
def predict(
    data: "Data",
    returns: Annotated[str, column("The one-period return.")],
    predictor: Annotated[str, column("The predictor, such as the dealer share.")] = "dealer_share",
    controls: Annotated[str | None, column("Other predictors.", many=True)] = None,
    risk_free: RiskFree = None,
    horizon: Annotated[int, typer.Option(help="How many periods of returns to sum.")] = 4,
    omit: Annotated[str | None, typer.Option(metavar="FIRST..LAST", help="Dates to leave out: 2007..2009.")] = None,
    cycle: Annotated[bool, typer.Option("--cycle", help="Use the predictor's HP cycle, which looks ahead.")] = False,
    newey_west_lags: Annotated[int | None, typer.Option(help="By default the horizon.")] = None,
) -> "Estimates":
    """Regress future excess returns on a predictor, with Hodrick's and Newey and West's standard errors."""
    from kargar_model import empirics

    ends = omit.split("..") if omit else None
    if ends and (len(ends) > 2 or not all(ends)):
        raise InputError(f"--omit {omit}: give the first and last date, such as 2007..2009.")
    return empirics.predict(
        data.returns(returns, risk_free, many=False),
        data.one(predictor, "last"),
        None if controls is None else data.pick(controls, "last"),
        horizon=horizon,
        start=data.start,
        end=data.end,
        omit=(ends[0], ends[-1]) if ends else None,
        cycle=cycle,
        newey_west_lags=newey_west_lags,
    )


@data_command()
def sort(
    data: "Data",
    assets: Assets,
    factor: Factor,
    risk_free: RiskFree = None,
    market: Annotated[str | None, column("The market's excess return, for CAPM alphas.")] = None,
    size_and_value: Annotated[str | None, column("SMB and HML, for three-factor alphas.", many=True)] = None,
    window: Annotated[int, typer.Option(help="The periods over which betas are estimated.")] = 40,
    groups: Annotated[int, typer.Option(help="How many portfolios.")] = 5,
) -> "Estimates":
    """Sort stocks on their trailing betas, and measure the portfolios."""
    from kargar_model.empirics import beta_sorts

    return beta_sorts(
        assets_of(data, assets, None, risk_free),
        data.excess(factor, many=False),
        window=window,
        groups=groups,
        market=data.excess(market, many=False),
        size_and_value=data.excess(size_and_value),
    )


@data_command()
def mimic(
    data: "Data",
    assets: Assets,
    factor: Factor,
    excess: Excess = None,
    bonds: Annotated[str | None, column("Bond returns, whose first principal component is an asset.", True)] = None,
    rivals: Annotated[str | None, column("Other factors, on whose portfolios the alpha is taken.", many=True)] = None,
    risk_free: RiskFree = None,
    allow_gaps: AllowGaps = False,
) -> "Estimates":
    """A factor's mimicking portfolio: its weights, Sharpe ratio, and alpha on its rivals."""
    from kargar_model.empirics import mimicking_portfolio

    return mimicking_portfolio(
        data.excess(factor, many=False),
        assets_of(data, assets, excess, risk_free),
        bonds=None if bonds is None else data.window(data.returns(bonds, risk_free)),
        rivals=data.excess(rivals),
        allow_gaps=allow_gaps,
    )
