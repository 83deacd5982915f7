"""One trial: damage a cube, restore it with any method, and score the result."""
