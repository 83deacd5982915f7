"""The facts of a restoration that the terminal, the workflow and the HTML page all give."""

import math
from collections.abc import Sequence
from textwrap import shorten

import numpy as np

from ldmm.cube import Header
from ldmm.engine import order
from ldmm.engine.plan import Plan
from ldmm.engine.tally import Errors, Tally
from ldmm.io import times
from ldmm.io.source import Source
from ldmm.text import band_list, shape_text

GUESSED = "; the file does not name its axes"
LOW_RANK = (
    "The result has low rank. Before a detector such as ACE or RX inverts its covariance, add "
    "1e-4 of the mean variance to the diagonal."
)


def shape_in_words(shape: Sequence[int], dates: int) -> str:
    if dates > 1:
        return (
            f"{shape_text([*shape[:2], dates, shape[2] // dates])} (rows × columns × dates × bands)"
        )
    return f"{shape_text(shape)} (rows × columns × bands)"


def cube_fact(source: Source) -> dict[str, str]:
    text = f"{shape_in_words(source.shape, source.axes.date_count)}, {source.dtype.name}"
    return {"Cube": text + GUESSED * source.band_axis_is_guess} | _how_it_was_read(source.header)


def _how_it_was_read(header: Header) -> dict[str, str]:
    facts = {"Read as": header._origin.read_as} if header._origin.read_as else {}
    if header._origin.times:
        dates = times.in_words(header._origin.times)
        facts["Dates"] = ", ".join(dates if len(dates) <= 4 else [*dates[:2], "…", dates[-1]])
    return facts


def summary(plan: Plan, tally: Tally) -> dict[str, str]:
    settings, voxels = plan.settings, math.prod(plan.layout.shape)
    tiles = "" if plan.layout.is_whole else f", in {len(plan.layout.tiles)} tiles"
    facts = {
        "Method": settings.method
        + ", denoising" * settings.denoise
        + ", repairing" * settings.repair
        + tiles,
        "Filled": f"{tally.filled:,} of {voxels:,} voxels ({tally.filled / voxels:.1%})",
    }
    if order.is_list(plan.layout.shape):
        kind = (
            "a line scan: adjacent spectra are alike"
            if plan.is_spatial
            else "a list in no spatial order"
        )
        facts["Taken as"] = kind
    if plan.guidance and plan.findings:
        facts["Guide"] = f"{plan.findings.guide_share:.0%} of the weight"
    if plan.declared and plan.declared.origin:
        facts["Declared noise"] = plan.declared.origin
    if settings.finds_faults:
        fate = "Removed" if settings.removes_faults else "Kept as they were"
        facts["Faults"] = f"{fate}: {tally.faults_in_words}" if tally.flagged else "none found"
    if plan.findings is not None and plan.noise is not None:
        facts["Rank"] = f"{plan.findings.rank} spectral component" + "s" * (plan.findings.rank > 1)
        facts |= _noise_and_stripes(plan, plan.noise)
    facts["Quality estimate"] = _quality(plan, tally)
    is_mostly_made = settings.denoise or 2 * tally.filled > voxels
    return facts | (
        {"Next step": LOW_RANK} if is_mostly_made and len(plan.scaling.solved) > 10 else {}
    )


def _noise_and_stripes(plan: Plan, noise: np.ndarray) -> dict[str, str]:
    solved, findings = plan.scaling.solved, plan.model.findings
    worst = solved[noise[solved].argmax()]
    law = "; it " + " and ".join(findings.noise_traits) if findings.noise_traits else ""
    facts = {
        "Noise": f"{np.median(noise[solved]):.3g} in the median band, and {noise[worst]:.3g} in "
        f"the noisiest, band {worst + 1}{law}"
    }
    for course, bands in plan.instrument.striped_bands.items() if plan.instrument else ():
        where = "all bands" if len(bands) == len(solved) else f"bands {band_list(solved[bands])}"
        facts[f"Stripes {course}"] = shorten(where, 200, placeholder=" …")
    return facts


def _quality(plan: Plan, tally: Tally) -> str:
    def figure(errors: Errors, voxels: str) -> list[str]:
        if (psnr := tally.psnr(errors)) is None or errors.rms is None:
            return []
        if plan.scaling.has_several_units:
            return [f"{psnr:.1f} dB PSNR on {voxels} (with the bands brought to one unit)"]
        rms = plan.scaling.scales.max() * errors.rms
        return [f"{psnr:.1f} dB PSNR on {voxels} (RMS error {rms:.3g})"]

    figures = figure(tally.on_all, "all voxels") + figure(tally.on_filled, "the filled voxels")
    if figures:
        basis = "the error bars, so rough" if plan.settings.denoise else "held-out voxels"
        rest = ". That leaves out the interpolated bands, whose error is unknown"
        return f"{' and '.join(figures)}, from {basis}{rest * bool(tally.interpolated)}"
    if not (tally.filled or plan.settings.denoise):
        return "none, as nothing was filled"
    if plan.findings and plan.findings.misfit:
        return f"none, as the model does not fit: {plan.findings.misfit}"
    return f"none from {plan.settings.method} on this cube"
