"""Names that the two models' tables and figures share."""

ECONOMIES = {"banks": "With banks", "before": "With banks, before the change", "frictionless": "Frictionless"}
POLICIES = {"spending": "Spending", "purchases": "Asset purchases", "tax_cut": "Tax cut", "rate_cut": "Rate cut"}
FIRST_ORDER = "The solution is of first order, and the error of that approximation is not estimated."
