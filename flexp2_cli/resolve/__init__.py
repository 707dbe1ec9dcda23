"""Factors become compounds: rank, kinds, areas and trust."""
