"""How well patchgmm knows its own error: the intervals' coverage, and the quality estimate."""

import numpy as np

import ldmm
from benchmarks import scenes
from benchmarks.harness import Sheet
from ldmm.experiment.trials.damage import damage
from ldmm.experiment.trials.metrics import coverage, decibels

SEEDS = (0, 1, 2)


def measure(
    truth: np.ndarray, rate: float, noise: float, seed: int, mask: str = "random"
) -> tuple[float, float]:
    """Return the coverage in per cent, and the estimated less the true PSNR."""
    values, observed = damage(truth, mask, rate, noise, seed)
    result = ldmm.restore(values, observed, denoise=noise > 0)
    true = float(decibels(np.mean((result.cube - truth)[~observed] ** 2)))
    return 100 * coverage(result.cube, result.std, truth, ~observed), (
        result.estimated_psnr or np.nan
    ) - true


def run(sheet: Sheet) -> None:
    title = f"Lowest and highest over {len(SEEDS)} masks."
    sheet.table(
        title,
        "Scene",
        "Covered, 5 % clean (%)",
        "Covered, 10 % noisy (%)",
        "Estimate less truth, clean (dB)",
        "The same, noisy",
    )
    shares, misses = [], []
    for scene in scenes.available():
        truth = scenes.truth(scene)
        clean, miss = zip(*(measure(truth, 0.05, 0, seed) for seed in SEEDS), strict=True)
        noisy, guess = zip(*(measure(truth, 0.1, 0.05, seed) for seed in SEEDS), strict=True)
        sheet.row(
            scene,
            *(
                f"{min(figures):.1f} to {max(figures):.1f}"
                for figures in (clean, noisy, miss, guess)
            ),
        )
        shares += [*clean, *noisy]
        misses += miss
    rates = (0.01, 0.02, 0.2, 0.5, 0.9, 0.99)
    sheet.table(
        "Other clean rates, one mask: % covered (estimate less truth in dB).",
        "Scene",
        *(f"{r:.0%}" for r in rates),
    )
    for scene in scenes.available():
        found = [measure(scenes.truth(scene), rate, 0, 0) for rate in rates]
        sheet.row(scene, *(f"{share:.0f} ({miss:+.1f})" for share, miss in found))
        shares += [share for share, _ in found]
    title = "A run of bands is missing from a third of the rows, in the same form."
    sheet.table(title, "Scene", *(f"Mask {seed + 1}" for seed in SEEDS))
    in_runs = []
    for scene in scenes.available():
        found = [measure(scenes.truth(scene), 0.9, 0, seed, "bands") for seed in SEEDS]
        sheet.row(scene, *(f"{share:.0f} ({miss:+.1f})" for share, miss in found))
        in_runs += [miss for _, miss in found]
    sheet.targets()
    sheet.check("Highest estimate less truth on a run of bands, dB", np.max(in_runs), high=8, aim=3)
    sheet.check("Lowest coverage, %", min(shares), low=85)
    sheet.check("Highest coverage, %", max(shares), high=95)
    sheet.check("Worst quality estimate, 5 % clean, dB", np.abs(misses).max(), high=2, aim=1)
