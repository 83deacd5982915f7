"""Baselines and the timing harness. Run `make bench`."""
