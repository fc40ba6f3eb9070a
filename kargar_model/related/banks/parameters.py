"""The inputs, with the paper's values."""

from kargar_model.related.inputs import Parameter

PARAMETERS = {
    "beta": Parameter(0.99, (0.5, 0.9999), "beta", "Discount factor, per quarter"),
    "alpha": Parameter(0.36, (0.01, 0.99), "alpha", "Capital's share of output"),
    "delta": Parameter(0.025, (1e-4, 1), "delta", "Depreciation rate, per quarter"),
    "nu": Parameter(1.0, (0, 100), "nu", "Inverse of the Frisch elasticity"),
    "theta": Parameter(0.75, (0, 0.999), "theta", "Chance that a bank survives a quarter"),
    "psi": Parameter(0.001, (1e-8, 1), "psi", "Twice the bad portfolio's shortfall in mean log return"),
    "rho_z": Parameter(0.9297, (-1.5, 1.5), "rho_z", "Persistence of productivity"),
    "s_z": Parameter(0.0067, (0, 1), "s_z", "S.d. of the shock to productivity"),
    "rho_sigma": Parameter(0.9457, (-1.5, 1.5), "rho_sigma", "Persistence of dispersion"),
    "s_sigma": Parameter(0.0465, (0, 1), "s_sigma", "S.d. of the shock to dispersion"),
    "capital": Parameter(8.0, (0.01, 1000), "K/Y", "Target: capital over a quarter's output"),
    "phi": Parameter(18.3, (1.01, 1000), "phi", "Target: bank leverage"),
    "spread": Parameter(0.0025, (1e-8, 0.5), "", "Target: spread on bank debt, per year"),
}
