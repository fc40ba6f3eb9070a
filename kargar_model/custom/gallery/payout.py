"""A firm's cash: an end that stops, and a free edge that reflects.

P. Bolton, H. Chen and N. Wang, "A Unified Theory of Tobin's q, Corporate Investment, Financing, and Risk Management",
Journal of Finance 66(5), 2011. This is the case in which a firm with no cash is liquidated.
"""

from typing import Any

import kargar_model as km


def payout(s: Any, u: Any, p: Any) -> Any:
    """The state is cash over capital, and the unknown is the firm's value over its capital."""
    investment = (u.v / u.v_w - s.w - 1) / p.theta
    growth = investment - p.delta
    drift = (p.r - p.carry - growth) * s.w + p.A - investment - p.theta * investment**2 / 2
    value = (growth - p.r) * u.v + drift * u.v_w + p.sigma**2 / 2 * u.v_w_w
    return {"v": value}, {"investment": investment, "cash_value": u.v_w, "drift_w": drift, "diffusion_w": [p.sigma]}


def liquidated(s: Any, u: Any, p: Any) -> Any:
    return {"v": u.v - p.scrap}


def pays_out(s: Any, u: Any, p: Any) -> Any:
    """Cash is worth no more inside the firm than outside it, and the edge is placed at its best."""
    return {"v": u.v_w - 1, "super_contact": u.v_w_w}


model = km.Model(
    payout,
    states={"w": km.State(km.Edge(0, liquidated, stops=True), km.Free(0.3, pays_out, reflects=True))},
    unknowns={"v": lambda s, p: p.scrap + s.w},
    parameters={"r": 0.06, "delta": 0.1, "A": 0.18, "sigma": 0.09, "theta": 1.5, "carry": 0.01, "scrap": 0.9},
    labels={
        "w": "Cash over capital w",
        "v": "Firm value over capital",
        "investment": ("Investment rate", "% a year"),
        "cash_value": "Marginal value of cash",
    },
    headline=["v", "investment", "cash_value"],
)
