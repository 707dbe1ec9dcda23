"""Fitting a list of compounds to readings: the model of a peak, of the background and of the detector.

The equations that the modules cite are those of docs/method.md.
"""
