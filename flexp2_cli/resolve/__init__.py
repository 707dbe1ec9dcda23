"""Factors become compounds: rank, kinds, areas and trust.

The equations that the modules cite are those of docs/method.md.
"""
