"""Every command that has --json, run on small inputs, and the keys that it prints."""

import io
import json
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from made_data import funding_economy, leverage_and_yields, treasury_market

Keys = dict[str, list[str]]
"""The keys of each object in a document, by the object's path. The document itself has the path "$"."""
_DATA = Path(__file__).parents[1] / "data"
RESULT_FILES = {path.name: path for path in sorted(_DATA.glob("format_1/*.h5"))}
RESULT_FILES |= {f"second_{path.name}": path for path in sorted(_DATA.glob("format_2/*.h5"))}
PARAMETERS = """
[solver]
order = 8
tolerance = 1e-2

[simulation]
paths = 20
quarters = 60

[sweep]
alpha_A = [10, 40]

[calibrate.free]
gamma_C = [10, 20]

[[calibrate.targets]]
quantity = "risk_premium"
statistic = "steady_state"
value = 0.009
"""
MODEL = """
import kargar_model as km
from kargar_model import xp


def value(s, u, p):
    drift, vol = p.k * (p.m - s.x), p.sig * xp.sqrt(s.x * (1 - s.x))
    flow = xp.where(s.binds("floor", s.x - 0.3), 0.3, s.x)
    products = {"drift_x": drift, "diffusion_x": [vol], "interest_rate": p.r * s.x, "price_of_risk": [vol]}
    products |= {"growth_output": 0.02, "exposure_output": [0.03]}
    return {"V": flow + drift * u.V_x + vol**2 / 2 * u.V_x_x - p.r * u.V}, products


model = km.Model(value, {"x": km.State(0, 1)}, {"V": 1.0}, {"k": 0.5, "m": 0.4, "sig": 0.3, "r": 0.05})
"""
MODEL_PARAMETERS = """
[simulation]
paths = 20
quarters = 60

[sweep]
r = [0.05, 0.06]
at = { x = 0.5 }
"""
_OWN = "--model own.py --params own.toml"
_SHEETS = "--assets owned --liabilities owed"
_BANKS = "--bank-assets bank_owned --bank-liabilities bank_owed"
_ASSETS = "economy.csv --assets asset_* --risk-free rf"
LINES = [
    "solve --params small.toml",
    "kargar solve --params small.toml --method global --out global.h5",
    "kargar simulate --params small.toml --keep-paths 1",
    "kargar compare --params small.toml",
    "kargar crisis --params small.toml --paths 20 --quarters 8",
    "kargar deleverage --params small.toml --share 0.1",
    "kargar sweep --params small.toml --compare --shard 1/1",
    "kargar sweep --params small.toml --compare",
    "kargar calibrate --params small.toml",
    "kargar horizons --params small.toml --years 1,5",
    "kargar follow --params small.toml --shocks=-1.2,0.3",
    "kargar sensitivities --params small.toml --wrt gamma_C,alpha_A",
    "kargar replicate --paths 2",
    f"solve {_OWN}",
    f"kargar simulate {_OWN} --keep-paths 1",
    f"kargar horizons {_OWN} --years 1,5",
    f"kargar sensitivities {_OWN} --wrt r,k",
    f"kargar sweep {_OWN}",
    "kargar related bank-cycles --change sigma=0.0253 --simulate bank_series.csv",
    "kargar related liquidity-policy --set grid=test",
    *(f"kargar show {name}" for name in RESULT_FILES),
    "kargar data read economy.csv --columns leverage,funding",
    f"kargar data series sheets.csv {_SHEETS} {_BANKS} --capital-ratio ratio",
    f"kargar data cycles sheets.csv {_SHEETS}",
    f"kargar data price {_ASSETS} --factors demand,supply --intercept",
    f"kargar data price {_ASSETS} --factors demand,supply --symmetric",
    "kargar data predict economy.csv --returns asset_0 --risk-free rf --predictor leverage --controls funding",
    f"kargar data sort {_ASSETS} --factor supply --groups 2 --market market --size-and-value smb,hml",
    f"kargar data mimic {_ASSETS} --factor supply --rivals demand",
    f"kargar data shocks {_ASSETS} --leverage leverage --funding funding --draws 20",
    "kargar data noise bonds.csv",
    "kargar data liquidity weekly.csv --vix vix --lags 2 --draws 20 --horizon 12",
    "kargar data effects monthly.csv --activity activity --shocks shock --lags 2 --draws 20",
    "kargar data supply supply.csv --leverage leverage --capital-yields rK_* --liquid-yields rB_*",
    "kargar data dealers",
    f"kargar data compare sheets.csv --params small.toml --samples 20 {_SHEETS} {_BANKS} --share ratio --returns gain",
]


def write_inputs(folder: Path) -> None:
    rng = np.random.default_rng(0)
    (folder / "small.toml").write_text(PARAMETERS)
    (folder / "own.py").write_text(MODEL)
    (folder / "own.toml").write_text(MODEL_PARAMETERS)
    for name, stored in RESULT_FILES.items():
        (folder / name).write_bytes(stored.read_bytes())

    def growing(periods: int) -> np.ndarray:
        return np.exp(rng.normal(0.005, 0.01, periods).cumsum())

    quarters = pd.period_range("1990Q1", periods=120, freq="Q")
    leverage, funding, returns, shocks = funding_economy(len(quarters), assets=6)
    factors = pd.DataFrame(shocks / 100, columns=["demand", "supply"])
    others = pd.DataFrame(rng.normal(0.01, 0.04, (len(quarters), 3)), columns=["market", "smb", "hml"])
    economy = pd.concat([leverage, funding, returns / 100, factors, others], axis=1).assign(rf=0.001)
    economy.set_axis(quarters).to_csv(folder / "economy.csv")

    sheets = pd.DataFrame({name: 100 * growing(len(quarters)) for name in ("owned", "bank_owned", "gdp")}, quarters)
    sheets["ratio"] = rng.uniform(0.05, 0.1, len(quarters))
    sheets["owed"] = sheets["owned"] * (1 - sheets["ratio"])
    sheets["bank_owed"] = sheets["bank_owned"] * rng.uniform(0.85, 0.9, len(quarters))
    sheets["gain"] = rng.normal(0.01, 0.04, len(quarters))
    sheets.to_csv(folder / "sheets.csv")

    treasury_market(200)[0].to_csv(folder / "weekly.csv")
    leverage_and_yields(120, (25.0, 20.0, 0.9), seed=0).to_csv(folder / "supply.csv")
    months = pd.period_range("2000-01", periods=80, freq="M")
    monthly = pd.DataFrame({"activity": growing(len(months)), "shock": rng.normal(size=len(months))}, months)
    monthly.to_csv(folder / "monthly.csv")
    years = np.arange(1, 20) / 2
    bonds = pd.DataFrame({"date": "2001-02-15", "maturity": years, "coupon": 0, "price": 100 * np.exp(-0.04 * years)})
    bonds.to_csv(folder / "bonds.csv", index=False)


def _general(key: str) -> str:
    """Dates and counts come from the data, so only their form is kept: 1990Q1 becomes #Q#."""
    return re.sub(r"\d+", "#", key) if re.fullmatch(r"\d[-\dQ/]*", key) else key


def _pairs(document: Any, path: str) -> Iterator[tuple[str, str]]:
    if isinstance(document, list):
        for item in document:
            yield from _pairs(item, f"{path}[]")
    elif isinstance(document, dict):
        for key, item in document.items():
            yield path, _general(key)
            yield from _pairs(item, f"{path}.{_general(key)}")


def keys_of(document: Any) -> Keys:
    keys: Keys = {}
    for path, key in dict.fromkeys(_pairs(document, "$")):
        keys.setdefault(path, []).append(key)
    return keys


def missing_keys(old: Keys, new: Keys) -> list[str]:
    return [f"{path}.{key}" for path, keys in old.items() for key in keys if key not in new.get(path, [])]


def printed_keys(line: str, folder: Path) -> Keys:
    """Run a command with --json, in this process and in a folder that `write_inputs` has filled.

    An estimator's results are attributes that no class declares. They are listed under the path "attributes".
    """
    from kargar_model import cli
    from kargar_model.empirics import Estimates

    main = cli.solve_main if line.startswith("solve") else cli.main
    output, log = io.StringIO(), io.StringIO()
    with (
        chdir(folder),
        redirect_stdout(output),
        redirect_stderr(log),
        warnings.catch_warnings(),
        mock.patch.object(sys, "argv", [*line.split(), "--json"]),
        mock.patch.object(sys, "excepthook", sys.excepthook),
        mock.patch.object(Estimates, "to_dict", autospec=True, side_effect=Estimates.to_dict) as to_dict,
    ):
        try:
            main()
        except SystemExit as stop:
            if stop.code:
                raise RuntimeError(f"`{line}` ended with status {stop.code}:\n{log.getvalue()}") from None
    keys = keys_of(json.loads(output.getvalue()))
    if to_dict.called:
        keys["attributes"] = [name for name in dir(to_dict.call_args.args[0]) if not name.startswith("_")]
    return keys
