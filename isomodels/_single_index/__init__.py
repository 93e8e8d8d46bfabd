"""The monotone single-index model, whose mean is an unknown monotone function of one index.

This folder holds all of it, from `single_index` to the summary.
"""
