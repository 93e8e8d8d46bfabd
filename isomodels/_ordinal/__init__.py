"""The cumulative-link model for an ordered response.

`chances` holds the arithmetic of one row, and `loss` profiles the thresholds out for the shared
solver. `separation` finds the optima at which thresholds are infinitely far apart.
"""
