"""Optimal default: a free edge, with value matching and smooth pasting.

H. Leland, "Corporate Debt Value, Bond Covenants, and Optimal Capital Structure", Journal of Finance 49(4), 1994.
The parameters follow the examples of EconPDEs.jl.
"""

from typing import Any

import kargar_model as km


def default(s: Any, u: Any, p: Any) -> Any:
    """The state is the firm's cash flow, and the unknown is the value of its equity."""
    drift, diffusion = p.mu * s.delta, p.sigma * s.delta
    flow = s.delta - (1 - p.tau) * p.coupon
    equity = flow + drift * u.E_delta + diffusion**2 / 2 * u.E_delta_delta - p.r * u.E
    return {"E": equity}, {"drift_delta": drift, "diffusion_delta": [diffusion]}


def at_default(s: Any, u: Any, p: Any) -> Any:
    return {"E": u.E, "pasting": u.E_delta}


def far_from_default(s: Any, u: Any, p: Any) -> Any:
    return {"E": u.E_delta - 1 / (p.r - p.mu)}


model = km.Model(
    default,
    states={"delta": km.State(km.Free(0.02, at_default), km.Edge(100, far_from_default), log=True)},
    unknowns={"E": 0.0},
    parameters={"r": 0.02, "mu": 0, "sigma": 0.1, "coupon": 0.05, "tau": 0.2},
    labels={
        "delta": "Cash flow delta",
        "E": "Value of equity",
    },
    headline=["E"],
)
