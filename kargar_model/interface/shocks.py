"""Names for what a model has once for each shock. Compiled code is keyed by this module, so it holds nothing else."""


def names_by_shock(name: str, shocks: int) -> list[str]:
    """The names under which something with an entry for each shock is read."""
    return [name] if shocks == 1 else [f"{name}_{k}" for k in range(1, shocks + 1)]
