"""Liquidity supply and aggregate demand: Y.-T. Chiang and P. Zoch, working paper of August 2024.

Time is in quarters, with perfect foresight and first-order responses.
"""
