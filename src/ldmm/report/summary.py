"""The facts of a restoration that the terminal, the workflow and the HTML page all give."""

import numpy as np

from ldmm.engine.plan import Plan
from ldmm.engine.tile import Tally
from ldmm.io.source import Source
from ldmm.text import shape_text


def cube_fact(source: Source) -> dict[str, str]:
    return {"Cube": f"{shape_text(source.shape)} (rows × columns × bands), {source.dtype.name}"}


def summary(plan: Plan, tally: Tally) -> dict[str, str]:
    """Return the facts that both the terminal and the report give."""
    voxels = int(np.prod(plan.layout.shape))
    quality = f"none from {plan.settings.method} on this cube"
    if not tally.filled:
        quality = "none, as nothing was filled"
    elif (psnr := tally.estimated_psnr) is not None:
        basis = "the error bars, so rough" if plan.settings.denoise else "held-out voxels"
        error = plan.scaling.scale * 10 ** (-psnr / 20)
        quality = f"{psnr:.1f} dB PSNR on the filled voxels (RMS error {error:.3g}), from {basis}"
    tiles = "" if plan.layout.is_whole else f", in {len(plan.layout.tiles)} tiles"
    return {
        "Method": plan.settings.method + (", denoising" if plan.settings.denoise else "") + tiles,
        "Filled": f"{tally.filled:,} of {voxels:,} voxels ({tally.filled / voxels:.1%})",
        "Quality estimate": quality,
    }
