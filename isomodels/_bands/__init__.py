"""Intervals for a linear functional of a fit: a curve's value, a contrast or a prediction.

`Bands` chooses between the likelihood-ratio intervals here and the Wald intervals in `wald/`.
`tilted/` finds many of the former at once, and `outline/` is what a file without rows keeps.
"""
