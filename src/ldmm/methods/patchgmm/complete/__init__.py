"""Denoising of cubes whose pixels are complete or nearly so, by matrix products.

    spectra (pixels, bands) → scores (pixels, rank) → denoised scores → spectra

The voxels are read only to project them, to test what is left, and to write them back. All else
works on the scores. `model.py` has the steps in order, and docs/method.md the reasons.
"""
