"""A fitted curve as its user reads it: values, contrasts, bands, effects and doses.

Everything here is in the user's own values, and takes its numbers from `_bands`.
"""
