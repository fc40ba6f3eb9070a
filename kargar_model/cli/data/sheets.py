"""The data commands that read files and work on balance sheets."""

import warnings
from typing import TYPE_CHECKING, Annotated, Any

import typer

from kargar_model.cli import options as o
from kargar_model.cli.console import progress
from kargar_model.cli.data.command import RiskFree, Seed, column, data_command
from kargar_model.cli.job import read_input
from kargar_model.errors import DataWarning, InputError

if TYPE_CHECKING:
    from kargar_model.cli.data.columns import Data
    from kargar_model.empirics import Estimates

DEALERS, DEPOSITORIES = 66, 70
Assets = Annotated[str | None, column("Assets, in place of a Z.1 sector's.")]
Liabilities = Annotated[str | None, column("Liabilities, in place of a Z.1 sector's.")]
Sector = Annotated[int, typer.Option(help="The Z.1 sector: 66 is brokers and dealers.")]
BankAssets = Annotated[str | None, column("The banks' assets, in place of a Z.1 sector's.")]
BankLiabilities = Annotated[str | None, column("The banks' liabilities, in place of a Z.1 sector's.")]
AddMiscellaneous = Annotated[
    bool, typer.Option("--add-miscellaneous", help="Count a Z.1 sector's miscellaneous liabilities as equity.")
]
RemoveBreaks = Annotated[bool, typer.Option("--remove-breaks", help="Rebuild Z.1 levels from the unadjusted flows.")]
Gdp = Annotated[str | None, column("Real GDP. By default GDPC1 or gdp.")]
Deflator = Annotated[str | None, column("The price level that assets are divided by. By default GDPDEF, if present.")]
Filter = Annotated[str, typer.Option(metavar="bk|hp", help="Baxter-King or Hodrick-Prescott.")]


def _has_sector(data: "Data", sector: int) -> bool:
    from kargar_model.empirics.estimators.balance import z1_columns

    return bool(z1_columns(data.names, sector, "assets"))


def _sheet(
    data: "Data", assets: str | None, liabilities: str | None, sector: int, dates: Any = None, **z1: bool
) -> Any:
    """From the columns named or else a Z.1 sector's, within the sample and within `dates`."""
    from kargar_model.empirics.estimators.balance import LINES, balance_sheet, is_z1, sheet_of, z1_columns

    def cut(series: Any) -> Any:
        return data.window(series) if dates is None else data.window(series).loc[dates[0] : dates[-1]]

    if assets is not None and liabilities is not None:
        if z1.get("remove_breaks"):
            raise InputError("--remove-breaks needs a Z.1 sector, not named columns.")
        owned, owed = (cut(data.one(spec, "last")) for spec in (assets, liabilities))
        if z1.get("add_miscellaneous"):
            reason = f"Miscellaneous liabilities count as equity in a Z.1 sector, not in the named column {owed.name}."
            if is_z1(owed.name):
                raise InputError(f"{reason} Give --sector or --bank-sector in place of the columns.")
            warnings.warn(f"{reason} It is taken as it is.", DataWarning, stacklevel=2)
        return sheet_of(owned, owed)
    if assets is not None or liabilities is not None:
        raise InputError("Name the columns of both assets and liabilities.")
    if not _has_sector(data, sector):
        raise InputError(
            f"The files have no Z.1 series of sector {sector}. Name the columns of assets and liabilities."
        )
    found = [name for line in LINES for prefix in ("FL", "FU") for name in z1_columns(data.names, sector, line, prefix)]
    columns = [data.one(name, "sum" if "FU" in name.upper() else "last").rename(name) for name in found]
    return balance_sheet(cut(data.joined(*columns)), sector, **z1)


def _macro(data: "Data", gdp: str | None, deflator: str | None) -> tuple[Any, Any]:
    """Real GDP, and the deflator or None."""
    present = [name.upper() for name in data.names]
    # FRED's series GDP, in capitals, is nominal.
    gdp = gdp or ("GDPC1" if "GDPC1" in present else "gdp" if "gdp" in data.names else None)
    if gdp is None:
        raise InputError("Name the column of real GDP with --gdp, or add FRED's file GDPC1.")
    return data.level(gdp), data.level(deflator or ("GDPDEF" if "GDPDEF" in present else None))


def _described(title: str, frame: Any, facts: dict[str, str]) -> "Estimates":
    import pandas as pd

    from kargar_model.empirics import Estimates
    from kargar_model.empirics.estimators.estimates import Drawing, warned
    from kargar_model.readers.dates import label
    from kargar_model.readers.series import describe_gaps, frequency_of, gaps_in

    rows = {}
    for name, values in frame.items():
        known = values.dropna()
        first, last = map(label, known.index[[0, -1]]) if len(known) else ("-", "-")
        rows[name] = {"first": first, "last": last, "values": len(known), "mean": known.mean(), "sd": known.std()}
    messages = describe_gaps({name: gaps_in(values) for name, values in frame.items()})
    table, draw = pd.DataFrame.from_dict(rows, "index"), Drawing("each_series", frame)
    values = {"frequency": frequency_of(frame.index), "series": frame}
    return warned(Estimates(title, facts, {"Series": table}, values, messages, frame, draw))


@data_command(as_typed=True)
def read(
    data: "Data",
    columns: Annotated[str, column("Which columns.", many=True)] = "*",
    how: Annotated[
        str | None, typer.Option(metavar="last|mean|sum|compound", help="How --frequency converts them.")
    ] = None,
) -> "Estimates":
    """Show what is in data files, with any gaps; --out writes a clean CSV."""
    if data.frequency is not None and how is None:
        raise InputError("With --frequency, give --how: last for levels, compound for returns, or mean or sum.")
    return _described("Data", data.window(data.pick(columns, how or "last")), {})


@data_command()
def series(
    data: "Data",
    assets: Assets = None,
    liabilities: Liabilities = None,
    sector: Sector = DEALERS,
    bank_assets: BankAssets = None,
    bank_liabilities: BankLiabilities = None,
    bank_sector: Annotated[int, typer.Option(help="The banks' Z.1 sector: 70 is private depositories.")] = DEPOSITORIES,
    capital_ratio: Annotated[str | None, column("For the HKM factor. By default intermediary_capital_ratio.")] = None,
    add_miscellaneous: AddMiscellaneous = False,
    remove_breaks: RemoveBreaks = False,
) -> "Estimates":
    """Build leverage, the dealer share, and the AEM, HKM and HIFac factors: all that the files allow.

    The dealer share always counts miscellaneous liabilities in Z.1 data as equity.
    """
    from kargar_model import empirics
    from kargar_model.empirics.estimators.balance import is_z1

    built, facts = [], {}
    if capital_ratio is None and "intermediary_capital_ratio" in data.names:
        capital_ratio = "intermediary_capital_ratio"
    if assets or liabilities or _has_sector(data, sector) or capital_ratio is None:
        sheet = _sheet(
            data, assets, liabilities, sector, add_miscellaneous=add_miscellaneous, remove_breaks=remove_breaks
        )
        built += [sheet, empirics.aem_factor(sheet["leverage"])]
        if bank_assets or bank_liabilities or (bank_sector != sector and _has_sector(data, bank_sector)):
            has_z1 = any(map(is_z1, data.names))
            equities = (
                _sheet(data, *each, add_miscellaneous=has_z1, remove_breaks=remove_breaks)["equity"]
                for each in ((assets, liabilities, sector), (bank_assets, bank_liabilities, bank_sector))
            )
            share = empirics.dealer_share(*equities)
            built += [share, empirics.scaled_innovation(share).rename("hifac")]
        else:
            facts["Dealer share"] = f"not built: the files have no banks (Z.1 sector {bank_sector})"
    if capital_ratio is not None:
        built.append(empirics.scaled_innovation(data.level(capital_ratio)).rename("hkm_factor"))
    return _described("Balance-sheet series", data.joined(*built), facts)


def _shared_dates(gdp: Any, deflator: Any) -> Any:
    from kargar_model.readers.series import align

    return align({"GDP": gdp} | ({} if deflator is None else {"deflator": deflator}), 1).parts["GDP"].index


@data_command()
def cycles(
    data: "Data",
    assets: Assets = None,
    liabilities: Liabilities = None,
    sector: Sector = DEALERS,
    gdp: Gdp = None,
    deflator: Deflator = None,
    filter: Filter = "bk",
    add_miscellaneous: AddMiscellaneous = False,
    remove_breaks: RemoveBreaks = False,
) -> "Estimates":
    """The volatility and co-movement of a sector's assets, leverage and equity over the cycle."""
    from kargar_model.empirics import leverage_cycles

    macro = _macro(data, gdp, deflator)
    z1 = {"add_miscellaneous": add_miscellaneous, "remove_breaks": remove_breaks}
    sheet = _sheet(data, assets, liabilities, sector, _shared_dates(*macro), **z1)
    return leverage_cycles(sheet["assets"], sheet["liabilities"], *macro, filter=filter)


@data_command(files_needed=False, without=("out",))
def compare(
    data: "Data",
    params: o.ParamsFile = "baseline",
    settings: o.Settings = None,
    assets: Annotated[str | None, column("The dealers' assets, in place of Z.1 sector 66's.")] = None,
    liabilities: Annotated[str | None, column("The dealers' liabilities, in place of Z.1 sector 66's.")] = None,
    bank_assets: BankAssets = None,
    bank_liabilities: BankLiabilities = None,
    bank_sector: Annotated[int | None, typer.Option(help="The banks' Z.1 sector, such as 70.")] = None,
    gdp: Gdp = None,
    deflator: Deflator = None,
    share: Annotated[str | None, column("The dealer share, for the predictive slope.")] = None,
    returns: Annotated[str | None, column("The market's return, for the predictive slope.")] = None,
    risk_free: RiskFree = None,
    add_miscellaneous: AddMiscellaneous = False,
    filter: Filter = "bk",
    horizon: Annotated[int, typer.Option(help="Quarters of returns to predict.")] = 4,
    samples: Annotated[int, typer.Option(help="How many samples to simulate.")] = 1000,
    seed: Seed = 0,
    model: o.NoModel = None,
) -> "Estimates":
    """Cycle facts and the predictive slope, in the data and across simulated samples. Files are optional."""
    from kargar_model.empirics import model_against_data
    from kargar_model.empirics.estimators.estimates import add_fact

    file = read_input(params, settings)
    sectors: dict[str, tuple[str | None, str | None, int]] = {}
    if assets or liabilities or _has_sector(data, DEALERS):
        sectors["dealer"] = (assets, liabilities, DEALERS)
    if bank_assets or bank_liabilities or bank_sector is not None:
        sectors["bank"] = (bank_assets, bank_liabilities, DEPOSITORIES if bank_sector is None else bank_sector)
    parts = []
    if sectors:
        macro = _macro(data, gdp, deflator)
        parts += [each.rename(name) for each, name in zip(macro, ("gdp", "deflator"), strict=True) if each is not None]
        for name, source in sectors.items():
            sheet = _sheet(data, *source, _shared_dates(*macro), add_miscellaneous=add_miscellaneous)
            parts.append(sheet.add_prefix(f"{name}_"))
    if (share is None) != (returns is None):
        raise InputError("The predictive slope needs both --share and --returns.")
    if share is not None:
        parts += [
            data.one(share, "last").rename("dealer_share"),
            data.returns(returns, risk_free, False).rename("excess_return"),
        ]
    if data.files and not parts:
        raise InputError("The files have no Z.1 dealers. Name --assets and --liabilities, or --share and --returns.")
    with progress() as bar:
        bar.stage("Solving and simulating")
        result = model_against_data(
            file.params, data.joined(*parts) if parts else None, samples=samples, filter=filter, horizon=horizon,
            start=data.start, end=data.end, seed=seed, progress=bar.count,
        )  # fmt: skip
    add_fact(result, "Parameters", str(file.path))
    return result
