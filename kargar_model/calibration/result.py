"""A finished calibration."""

from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd

from kargar_model.parameters.params import Params
from kargar_model.presentation.describe import accuracy_fact
from kargar_model.results.result import DatasetResult, Figures, stored_params
from kargar_model.results.storage import PathLike, write_bytes
from kargar_model.results.summary import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Calibration(DatasetResult):
    """The fit along `target`, and the free parameters along `parameter`."""

    kind = "calibration"

    @cached_property
    def params(self) -> Params:  # type: ignore[override]
        """The fitted parameters, ready for `solve`."""
        return stored_params(self._data.attrs, "fitted_params_toml")

    @property
    def unidentified(self) -> list[str]:
        """The free parameters that the targets do not pin down."""
        return [str(name) for name in self._data["parameter"].values[~self._data["identified"].values]]

    def to_pandas(self) -> pd.DataFrame:
        """Each target's `value`, the `model`'s, the relative `miss` and the `weight`."""
        return self.to_xarray().drop_dims("parameter").to_dataframe()

    def save_params(self, path: PathLike) -> None:
        """Write the fitted parameters as a parameter file."""
        write_bytes(path, self._params_file().encode())

    def _params_file(self) -> str:
        return f"# Calibrated: {', '.join(self._data['parameter'].values)}.\n\n{self.params.to_toml()}"

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Each target's relative miss, as bars."""
        from kargar_model.presentation.figures.experiments import plot_bars

        return plot_bars(self.to_pandas()["miss"], "Model less target (% of target)", ax)

    def _summary(self) -> Summary:
        attrs, parameters = self._data.attrs, self._data.drop_dims("target").to_dataframe()
        facts = {
            "Weighted squared miss": f"{attrs['cost']:.3e}",
            "Trials": f"{attrs['trials']}, of which {attrs['failed_trials']} had no solution",
            "Solution's error": accuracy_fact(self.error_estimate, self.params.tolerance),
        }
        tables = {"Target against model (miss is relative)": self.to_pandas(), "Parameters": parameters}
        data = {"cost": attrs["cost"], "trials": attrs["trials"], "targets": self.to_pandas().to_dict("index")}
        return Summary(
            "Calibration",
            facts,
            tables,
            data | {"parameters": parameters.to_dict("index"), "unidentified": self.unidentified},
        )

    def _figures(self) -> Figures:
        from kargar_model.presentation.figures.style import single

        return {
            "misses": ("How far the fitted model is from each target.", lambda: single(lambda ax: self.plot(ax=ax)))
        }
