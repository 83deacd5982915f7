"""What the stored values show: limits, codes for lost data, stuck cells and copied pixels."""
