"""A finished calibration."""

from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd

from kargar_model.parameters.params import Params
from kargar_model.results.atomic import PathLike, write_bytes
from kargar_model.results.door import above
from kargar_model.results.result import DatasetResult, stored_params

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Calibration(DatasetResult):
    """The fit along `target`, and the free parameters along `parameter`."""

    kind = "calibration"

    @cached_property
    def params(self) -> Params:  # type: ignore[override]
        """The fitted parameters, ready for `solve`; or for `model.solve(parameters=...)`, if the model is your own."""
        return stored_params(self._data.attrs, "fitted_params_toml")

    @property
    def unidentified(self) -> list[str]:
        """The free parameters that the targets do not pin down."""
        return [str(name) for name in self._data["parameter"].values[~self._data["identified"].values]]

    def to_pandas(self) -> pd.DataFrame:
        """Each target's `value`, the `model`'s, the relative `miss`, the `weight` and the `model_error`."""
        return self.to_xarray().drop_dims("parameter").to_dataframe()

    def save_params(self, path: PathLike) -> None:
        """Write the fitted parameters as a parameter file."""
        write_bytes(path, params_file(self).encode())

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Each target's relative miss."""
        return above("plot_misses")(self._data, ax)


def params_file(calibration: Calibration) -> str:
    return f"# Calibrated: {', '.join(calibration['parameter'].values)}.\n\n{calibration.params.to_toml()}"
