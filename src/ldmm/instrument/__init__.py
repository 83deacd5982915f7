"""How samples come from a scene. This stage runs once, before any method.

    sample = gain · scene + offset + noise, or an outlier

`model.py` has the loop and the table of terms, and `sharpness.py` the test that tells a fault from
the scene. docs/faults.md describes what each term finds.
"""
