"""What the user must be told of a finished restoration."""

from collections.abc import Iterator

from ldmm import methods
from ldmm.engine.plan import Plan
from ldmm.engine.tally import Tally


def cautions(plan: Plan, tally: Tally) -> Iterator[str]:
    settings, findings = plan.settings, plan.findings
    if not tally.converged:
        yield (
            f"{settings.method} did not converge, so its result may be poor. "
            f"Try more samples, or the method {methods.DEFAULT}."
        )
    if findings and findings.misfit and (tally.filled or settings.denoise):
        yield (
            f"The model does not fit this cube: {findings.misfit}. The result may be "
            "poor, and there is no quality estimate. Compare it with the input before you use "
            "it, and check that the bands are on the right axis."
        )
    if (
        findings
        and plan.guidance
        and not findings.guide_share
        and (tally.filled or settings.denoise)
    ):
        yield (
            "The guide does not help to predict held-out samples, so it is not used. Check that "
            "it shows this scene, on the same grid and the same way up."
        )
    if findings and findings.contradiction and plan.declared and plan.declared.origin:
        yield (
            f"{plan.declared.origin} does not fit the data: {findings.contradiction}. "
            "The data was followed."
        )
    elif findings and findings.contradiction:
        yield (
            f"The data contradicts the declared noise: {findings.contradiction}, and was followed. "
            "Check the units, and that --noise is a standard deviation and --variance its square."
        )
    if tally.flagged and not settings.removes_faults:
        voxels = "voxel is" if tally.flagged == 1 else "voxels are"
        yield (
            f"{tally.flagged:,} observed {voxels} faulty: {tally.faults_in_words}. Faults are "
            "kept as they were, and did not enter the fill. To remove them, pass --repair "
            "(repair=True) or --denoise; to see them, --flagged FILE (Result.flagged)."
        )
    if plan.instrument and plan.instrument.undecided_lines and settings.removes_faults:
        yield (
            f"Straight lines {' and '.join(plan.instrument.undecided_lines)} could be stripes, or "
            "part of the scene. They stay, and the quality estimate takes them for the scene. If "
            "they are faults, pass --assume stripes (assume=['stripes'])."
        )
    if tally.undecided_peaks and settings.removes_faults:
        pixels = "pixel has" if tally.undecided_peaks == 1 else "pixels have"
        places = "; ".join(
            f"row {row + 1}, column {column + 1}" for row, column in tally.first_peaks
        )
        yield (
            f"{tally.undecided_peaks:,} {pixels} a smooth peak that no neighbour shares, as at "
            f"{places}. That could be a cosmic ray or something real, so it stays. If it is a ray, "
            "pass --assume spikes (assume=['spikes'])."
        )
