"""What the results of every kind of model share: labels, Wald tests, curves and tables.

This is where arrays become pandas objects and text again.
"""
