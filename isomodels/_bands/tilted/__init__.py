"""Likelihood-ratio limits for many points of a step curve at once, from tilted fits.

`limits.py` is the way in. It runs the search of `rounds.py` on as few rows as each limit needs.
"""
