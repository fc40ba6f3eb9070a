"""`kargar data`: the empirical methods."""

from kargar_model.cli.data import prices, sheets, structural

COMMANDS = (
    sheets.read,
    sheets.series,
    sheets.cycles,
    prices.price,
    prices.predict,
    prices.sort,
    prices.mimic,
    structural.shocks,
    structural.noise,
    structural.liquidity,
    structural.effects,
    structural.supply,
    structural.dealers,
    sheets.compare,
)
