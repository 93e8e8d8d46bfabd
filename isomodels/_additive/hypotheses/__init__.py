"""The additive model's tests that fit it again.

They are likelihood ratios, empirical likelihood, the bootstrap and the tests of a whole term.
"""
