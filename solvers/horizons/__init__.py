"""Expectations at a horizon, from the equation u_t = 𝓛u + a·∂u + c·u on a solution's own layout."""
