"""The one solver, which minimises an objective over a cone for each shape term.

It takes a `Problem` of plain arrays, and gives back a `Fit`.
"""
