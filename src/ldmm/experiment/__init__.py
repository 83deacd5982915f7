"""Experiments with a known truth: scenes, damage, scores, tables and figures."""
