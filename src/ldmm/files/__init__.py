"""Whole files: restore them, describe them, report on them."""
