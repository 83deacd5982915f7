"""The medians by which a robust scale becomes a standard deviation, under the normal law."""

MEDIAN_SIZE = 0.6745  # of the absolute value
MEDIAN_SQUARE = 0.455
