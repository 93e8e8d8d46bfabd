"""The tests that fit a model again.

They are likelihood ratios, empirical likelihood, the bootstrap and the tests of a whole term.
"""
