"""Run any method on a sample, in a process of its own, and say what became of it."""
