"""What people read about a cube: `info`, the summary of a restoration, and its HTML page."""
