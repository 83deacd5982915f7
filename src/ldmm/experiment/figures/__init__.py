"""The figures, and their captions on the results page."""
