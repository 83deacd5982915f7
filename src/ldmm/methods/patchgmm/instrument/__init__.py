"""How samples come from a scene, in three laws: `patterns`, `outliers` and `noise`.

Each gives every sample a weight and a correction. `laws.Instrument` holds the three, `examiner`
applies them to a window, and `search` refits them.
"""
