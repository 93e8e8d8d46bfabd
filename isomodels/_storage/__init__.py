"""The file that `save` writes and `load` reads.

It is a zip archive of JSON and plain arrays, so nothing in it is pickled.
"""
