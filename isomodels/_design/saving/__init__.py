"""A design as a saved file holds it, with its rows or without them.

Whatever the model doesn't use is cut out first, since it is often private.
"""
