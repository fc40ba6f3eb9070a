"""Saving, loading and plotting any kind of result."""

import os
from typing import TYPE_CHECKING, Any

from kargar_model.errors import InputError
from kargar_model.results.atomic import PathLike
from kargar_model.results.door import RESULT_CLASSES, above
from kargar_model.results.result import Result
from kargar_model.results.storage import damaged_as_input_error, read_groups

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_AS_DATASETS = ("simulation", "model_simulation")


def _class_of(kind: str) -> type[Result]:
    if kind not in RESULT_CLASSES:
        raise InputError(f"This version does not know results of the kind {kind!r}. Upgrade kargar-model.")
    found: type[Result] = above(kind)
    return found


def load_result(path: PathLike) -> Result:
    groups = read_groups(path)
    with damaged_as_input_error(path):
        return _class_of(groups["/"].attrs["kind"])._from_groups(groups)


def as_result(result: Any) -> Result:
    if isinstance(result, Result):
        return result
    if isinstance(result, str | os.PathLike):
        return load_result(result)
    if (kind := getattr(result, "attrs", {}).get("kind")) not in _AS_DATASETS:
        raise InputError(f"Expected a result from kargar_model, not {type(result).__name__}.")
    return _class_of(kind)._from_groups({"/": result})


def load(path: PathLike) -> Any:
    """Restore a result file, as the same type of object that was saved. The file is not kept open,
    unless it is a sweep with over 32 MB of coefficients, which are read as they are needed.

    Raises
    ------
    InputError
        If the file is missing, damaged, not a result, or of a newer format.
    """
    result = load_result(path)
    return result.to_xarray() if result.kind in _AS_DATASETS else result


def save(result: Any, path: PathLike) -> None:
    """Write any result, including the dataset from `simulate`, to an HDF5 file."""
    as_result(result).save(path)


def plot(result: Any, *arguments: Any, **options: Any) -> "Axes":
    """`result.plot(...)`, which also serves the dataset from `simulate`."""
    axes: Axes = as_result(result).plot(*arguments, **options)  # type: ignore[attr-defined]
    return axes
