"""After a fit.

These methods take any fitted model.
"""
