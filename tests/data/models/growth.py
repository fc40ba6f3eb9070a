"""Deterministic Ramsey growth. With rho = delta (alpha gamma - 1) it has a closed form."""

import kargar_model as km


def growth(s, u, p):
    c = u.v_k ** (-1 / p.gamma)
    saving = p.A * s.k**p.alpha - p.delta * s.k - c
    rate = c ** (1 - p.gamma) / (1 - p.gamma) + saving * u.v_k - p.rho * u.v
    return {"v": rate}, {"c": c, "drift_k": saving, "diffusion_k": [0]}


def k_rest(p):
    return (p.alpha * p.A / (p.rho + p.delta)) ** (1 / (1 - p.alpha))


model = km.Model(
    growth,
    states={"k": km.State(km.Cut(lambda p: 0.1 * k_rest(p)), km.Cut(lambda p: 5 * k_rest(p)))},
    unknowns={"v": lambda s, p: (p.A * s.k**p.alpha) ** (1 - p.gamma) / (1 - p.gamma) / p.rho},
    parameters=dict(A=0.5, alpha=0.3, delta=0.05, rho=0.01, gamma=4),
)

# Accuracy is relative to each quantity's largest listed value.
REFERENCE = {
    "states": {"k": [1.0, 2.0, 3.7, 8.0, 12.0]},
    "values": {
        "v": [-252.8395061728, -220.1095745223, -194.6276722968, -166.8118642755, -153.8185397774],
        "c": [0.375, 0.4616791550043, 0.555254113913, 0.6997747436526, 0.7902884622542],
    },
    "accuracy": 1e-12,
    "route": "closed form",
    "steady_state": 3.7024203699,
}
