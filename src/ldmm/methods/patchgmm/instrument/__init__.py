"""Faults and noise laws. Each kind gives every sample a weight and a correction, and has a refit.

`model.Instrument` holds them all; those that follow lines are in the package `stripes`.
"""
