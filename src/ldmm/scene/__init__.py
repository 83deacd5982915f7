"""What holds for a whole cube: its statistics, its footprint and its scaling."""
