"""The inputs, with the paper's values."""

from kargar_model.related.inputs import Parameter

FRICTIONS = {
    "empirical": ("SK", "SB", "gamma"),
    "diversion": (),
    "diversion_liquid_rate": (),
    "diversion_constant": ("discount",),
    "verification": ("verification_slope",),
    "leverage_cost": ("cost_curvature",),
    "collateral": (),
    "cap": (),
}
"""Each one, and the parameters that only it uses."""
GRIDS = {"test": (16, 20, 10, 200), "default": (28, 50, 20, 300), "fine": (50, 60, 40, 400)}
"""Points for liquid assets, illiquid assets and the constraint's multiplier; and quarters."""
PARAMETERS = {
    "friction": Parameter("empirical", tuple(FRICTIONS), "", "What limits intermediaries' leverage"),
    "SK": Parameter(25.0, (0, 1e7), "S_K", "Sensitivity of leverage to the return on capital"),
    "SB": Parameter(25.0, (0, 1e7), "S_B", "Sensitivity of leverage to the liquid rate"),
    "gamma": Parameter(0.94, (0, 1.05), "gamma", "Weight on each further quarter's returns"),
    "discount": Parameter(0.99, (0.5, 1), "Lambda", "Bankers' constant discount factor"),
    "verification_slope": Parameter(25.0, (0, 1e7), "psi′", "Slope of leverage in the ratio of returns"),
    "cost_curvature": Parameter(0.04, (1e-7, 1e7), "Upsilon″", "Curvature of the cost of leverage"),
    "leverage": Parameter(4.0, (1.01, 100), "Theta", "Intermediaries' leverage"),
    "exit": Parameter(0.06, (1e-4, 0.99), "f", "Intermediaries' rate of exit, per quarter"),
    "issuance": Parameter(0.0, (0, 10), "H", "Growth of net worth per unit of leverage, by new equity"),
    "shock_persistence": Parameter(0.5, (0, 0.99), "", "Persistence of the policy"),
    "debt_persistence": Parameter(0.95, (0.01, 0.999), "", "Persistence of the debt that it adds"),
    "peak_debt": Parameter(0.04, (1e-6, 1), "", "That debt at its peak, over a quarter's output"),
    "rate_cut": Parameter(0.0025, (-0.05, 0.05), "", "First cut in the liquid rate, per quarter"),
    "investment_elasticity": Parameter(2.0, (0.01, 100), "", "Elasticity of investment to the price of capital"),
    "grid": Parameter("default", tuple(GRIDS), "", "The households' grids"),
    "alpha": Parameter(0.35, (0.01, 0.8), "alpha", "Capital's share of output"),
    "delta": Parameter(0.01395, (1e-4, 0.2), "delta", "Depreciation rate, per quarter"),
    "rK": Parameter(0.00875, (1e-4, 0.05), "r_K", "Return on capital, per quarter"),
    "taxes": Parameter(0.15, (0, 0.6), "T", "Taxes over output"),
    "chi0": Parameter(0.1, (1e-3, 100), "chi_0", "Adjustment cost: offset"),
    "chi1": Parameter(23.34, (0.01, 1000), "chi_1", "Adjustment cost: scale"),
    "chi2": Parameter(2.0154, (1.1, 5), "chi_2", "Adjustment cost: exponent"),
    "patient_share": Parameter(0.824, (0.01, 1), "", "Patient households' share"),
    "beta_patient": Parameter(0.983, (0.5, 0.999), "beta_1", "Their discount factor, per quarter"),
    "eis_patient": Parameter(0.5, (0.1, 5), "", "Their elasticity of substitution"),
    "beta_impatient": Parameter(0.943, (0.5, 0.999), "beta_2", "Other households' discount factor"),
    "eis_impatient": Parameter(2.0, (0.1, 5), "", "Their elasticity of substitution"),
}
HOUSEHOLD_INPUTS = tuple(PARAMETERS)[tuple(PARAMETERS).index("grid") :]
"""All that the households' Jacobians depend on."""
