"""The user's frames, with their dtypes and row labels.

Any column becomes one of a few plain kinds here, and bad input gets a hint at its likely cause.
"""
