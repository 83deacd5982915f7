"""Samples that say nothing of the scene: spikes, codes, saturation and dead cells."""
