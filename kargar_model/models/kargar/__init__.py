"""Kargar's economics: the equilibrium at one state, and why an economy may have none."""
