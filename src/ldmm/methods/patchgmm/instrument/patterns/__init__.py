"""Faults that follow a line through the whole scene: stripes, and dead or stuck detector cells."""
