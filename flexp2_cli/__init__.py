"""Separate overlapping compounds in GC-MS data."""
