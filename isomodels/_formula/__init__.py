"""The text of a formula, parsed into terms.

Each term's Python expression is evaluated here too, on the fitted rows or on new ones.
"""
