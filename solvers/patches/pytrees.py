"""Fields and layouts as arguments of `jax.jit` and `jax.vmap`.

Only sizes and the arrangement of the patches are compiled in. Stretches, labels and curves are data.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import jax
import numpy as np

from solvers.bases.chebyshev import Axis, Stretch
from solvers.patches.field import Field
from solvers.patches.layout import Layout, Orientation, Tiling
from solvers.patches.patch import Patch


@dataclass(frozen=True, eq=False)
class _Patches(Tiling):
    patches: Sequence[Patch]
    orientation: Orientation
    is_open: bool


_register = jax.tree_util.register_dataclass
_register(Stretch, ["start", "end"], [])
_register(Axis, ["stretch"], ["size"])
_register(Patch, ["label", "u", "v", "rails", "u_nodes", "v_nodes"], ["axes", "is_fan", "level"])
_register(_Patches, ["patches"], ["orientation", "is_open"])
_register(Field, ["layout", "coefficients", "shape"], [])


def traceable_layout(layout: Layout) -> Layout:
    """A stand-in that is a tree of arrays. A field on it can be read and measured, but not moved to another mesh."""
    patches = _Patches(tuple(layout.patches), layout.orientation, layout.is_open)
    return cast(Layout, jax.tree.map(np.asarray, patches))


def traceable(field: Field) -> Field:
    return replace(field, layout=traceable_layout(field.layout))
