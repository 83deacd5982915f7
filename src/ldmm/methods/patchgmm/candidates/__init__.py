"""Estimates of the scene, each under a prior of its own. Held-out samples decide their blend.

`patches` gives the first draft. The others are listed in `blend.py`.
"""
