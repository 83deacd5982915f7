"""Gains and offsets that the samples of a line share: stripes at any angle, and ripple."""
