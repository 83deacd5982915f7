"""Large cubes: learn from a sample, restore tile by tile, keep finished tiles on disk."""
