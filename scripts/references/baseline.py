"""The baseline economy of docs/model.md, on two patches that meet at the curve x = b(y), where A's margin ends.

The equations hold at every node, the square's edges included. On the curve they give way to the continuity of each
h and its slope, and b is where A would choose its limit freely. B's margin never binds, which is checked.
"""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from references.collocation import Axis, newton

GAMMA, PSI = np.array([2.5, 5.5, 15.0]), 1.5
RHO, KAPPA, MU_D, SIGMA_D = 0.001, 0.0154, 0.022, 0.035
SHARE_A, SHARE_B, LIMIT = 0.05, 0.07, 1 / 10
DELTA = RHO + KAPPA
MESHES = ((8, 6), (14, 10), (30, 20))
"""Nodes across each patch, and along the curve. Each solution starts the next."""


class Mesh:
    """A function is an array (..., patch, across, along). The margin binds in patch 0."""

    def __init__(self, across: Axis, along: Axis, curve: np.ndarray) -> None:
        self.across, self.along, self.curve = across, along, curve
        b, u = curve[..., None, :], across.nodes[:, None]
        self.x, self.y = np.stack([u * b, b + u * (1 - b)], axis=-3), along.nodes
        self.shape = (2, across.size, along.size)
        self._width, self._tilt = across.slope @ self.x, self.x @ along.slope.T

    def d_x(self, f: np.ndarray) -> np.ndarray:
        return self.across.slope @ f / self._width

    def jet(self, f: np.ndarray) -> list[np.ndarray]:
        """f, f_x, f_y, f_xx, f_xy and f_yy."""
        f_x = self.d_x(f)
        f_y = f @ self.along.slope.T - self._tilt * f_x
        f_xy = self.d_x(f_y)
        return [f, f_x, f_y, self.d_x(f_x), f_xy, f_y @ self.along.slope.T - self._tilt * f_xy]

    def joined(self, equation: np.ndarray, f: np.ndarray) -> np.ndarray:
        """The equation, with its rows on the curve replaced by the jumps in f and its slope."""
        rows, f_x = equation.copy(), self.d_x(f)
        rows[..., 0, -1, :] = f[..., 0, -1, :] - f[..., 1, 0, :]
        rows[..., 1, 0, :] = f_x[..., 0, -1, :] - f_x[..., 1, 0, :]
        return rows

    def place(self, x: float, y: float) -> tuple[int, np.ndarray]:
        """A state's patch, and the weights (across, along) that read a function there."""
        along = self.along.reading([y])[0]
        b = along @ self.curve
        patch, u = (0, x / b) if x < b else (1, (x - b) / (1 - b))
        return patch, np.outer(self.across.reading([u])[0], along)

    def read(self, f: np.ndarray, x: float, y: float) -> float:
        patch, weights = self.place(x, y)
        return float((weights * f[patch]).sum())


def generator(q: dict[str, np.ndarray], jet: list[np.ndarray]) -> np.ndarray:
    _, f_x, f_y, f_xx, f_xy, f_yy = jet
    Sx, Sy = q["diffusion_x"], q["diffusion_y"]
    return q["drift_x"] * f_x + q["drift_y"] * f_y + Sx**2 / 2 * f_xx + Sx * Sy * f_xy + Sy**2 / 2 * f_yy


def response(q: dict[str, np.ndarray], jet: list[np.ndarray]) -> np.ndarray:
    """To the shock."""
    return q["diffusion_x"] * jet[1] + q["diffusion_y"] * jet[2]


def equilibrium(mesh: Mesh, h: np.ndarray) -> tuple[list[np.ndarray], dict[str, np.ndarray]]:
    """The three HJB equations' residuals, and the quantities. The first axis of `h` is the type."""
    x, y = np.broadcast_arrays(mesh.x, mesh.y, h[0])[:2]
    jets, J = [mesh.jet(each) for each in h], DELTA * np.exp((1 - PSI) * h)
    omega = np.stack([x * y, x * (1 - y), 1 - x])
    F = mesh.jet((omega * J).sum(axis=0))

    # Each diffusion is linear in the three exposures s. These arrays hold the coefficients, along their first axis.
    Sx = x * (1 - x) * np.stack([y, 1 - y, -np.ones_like(y)])
    Sy = y * (1 - y) * np.array([1, -1, 0]).reshape(3, *[1] * y.ndim)
    own = np.eye(3).reshape(3, 3, *[1] * y.ndim)
    sharpe_asked = [GAMMA[i] * own[i] - (1 - GAMMA[i]) * (jets[i][1] * Sx + jets[i][2] * Sy) for i in range(3)]
    binds = np.array([True, False])[:, None, None]
    clearing = omega + (F[1] * Sx + F[2] * Sy) / F[0]
    of_A, of_B = np.where(binds, own[0], sharpe_asked[0] - sharpe_asked[2]), sharpe_asked[1] - sharpe_asked[2]
    # Cramer's rule for clearing·s = σ_D, of_A·s = the limit or 0, and of_B·s = 0.
    cross = partial(np.cross, axis=0)
    s = (SIGMA_D * cross(of_A, of_B) + LIMIT * binds * cross(of_B, clearing)) / (clearing * cross(of_A, of_B)).sum(0)
    sigma, eta = (omega * s).sum(axis=0), (sharpe_asked[2] * s).sum(axis=0)

    s_I, x_bar = y * s[0] + (1 - y) * s[1], SHARE_A + SHARE_B
    q = {
        "drift_x": KAPPA * (x_bar - x) + x * ((s_I - sigma) * (eta - sigma) - y * J[0] - (1 - y) * J[1] + F[0]),
        "drift_y": KAPPA * (SHARE_A / x_bar - y) + y * (1 - y) * ((s[0] - s[1]) * (eta - s_I) - J[0] + J[1]),
        "diffusion_x": (Sx * s).sum(axis=0),
        "diffusion_y": (Sy * s).sum(axis=0),
    }
    r = MU_D + F[0] - generator(q, F) / F[0] - (SIGMA_D - sigma) * sigma - eta * sigma
    residuals = []
    for i, name in enumerate("ABC"):
        risk = response(q, jets[i])
        flow = PSI * (J[i] - DELTA) / (PSI - 1) - J[i] + r + s[i] * eta - GAMMA[i] * s[i] ** 2 / 2
        residuals.append(flow + generator(q, jets[i]) + (1 - GAMMA[i]) * risk * (s[i] + risk / 2))
        q |= {f"J_{name}": J[i], f"leverage_{name}": s[i] / sigma, f"exposure_{name}": s[i]}
    prices = {"risk_premium": eta * sigma, "volatility": sigma, "sharpe_ratio": eta, "interest_rate": r}
    return residuals, q | prices | {"dividend_yield": F[0]}


def _residual(mesh: Mesh, is_free: bool, unknowns: np.ndarray) -> np.ndarray:
    """Of the three h at every node, and then the curve. Unless it `is_free`, that stays where the mesh has it."""
    rows, (values, curve) = unknowns.shape[:-1], np.split(unknowns, [-mesh.along.size], axis=-1)
    h, moved = np.moveaxis(values.reshape(*rows, 3, *mesh.shape), -4, 0), Mesh(mesh.across, mesh.along, curve)
    residuals, q = equilibrium(moved, h)
    placing = q["exposure_A"][..., 1, 0, :] - LIMIT if is_free else curve - mesh.curve
    return np.concatenate(
        [*(moved.joined(*pair).reshape(*rows, -1) for pair in zip(residuals, h, strict=True)), placing], -1
    )


def _solved(mesh: Mesh, h: np.ndarray, is_free: bool = True) -> tuple[Mesh, np.ndarray]:
    found = newton(partial(_residual, mesh, is_free), np.append(h, mesh.curve))
    return Mesh(mesh.across, mesh.along, found[h.size :]), found[: h.size].reshape(h.shape)


def resampled(mesh: Mesh, h: np.ndarray, sizes: tuple[int, int]) -> tuple[Mesh, np.ndarray]:
    across, along = map(Axis, sizes)
    rows, columns = mesh.across.reading(across.nodes), mesh.along.reading(along.nodes)
    return Mesh(across, along, columns @ mesh.curve), rows @ h @ columns.T


def solve() -> tuple[Mesh, np.ndarray]:
    across, along = map(Axis, MESHES[0])
    mesh = Mesh(across, along, np.full(along.size, 0.5))
    mesh, h = _solved(mesh, np.zeros((3, *mesh.shape)), is_free=False)
    for sizes in MESHES:
        mesh, h = _solved(*resampled(mesh, h, sizes))
    q = equilibrium(mesh, h)[1]
    if max(q["exposure_A"].max(), q["exposure_B"].max()) > LIMIT + 1e-9:
        raise RuntimeError("A margin binds outside the first patch.")
    return mesh, h


def table(mesh: Mesh, h: np.ndarray, x: ArrayLike, y: ArrayLike) -> dict[str, list[float]]:
    states = np.column_stack([x, y])
    return {name: [mesh.read(f, *state) for state in states] for name, f in equilibrium(mesh, h)[1].items()}
