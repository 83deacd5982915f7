"""What the results page says of each method, scene and figure."""

from typing import Any

import pandas as pd

from ldmm.experiment.tables.labels import condition, percent
from ldmm.experiment.tables.records import select

_METHODS = {
    "apg": "Low-rank matrix completion by accelerated proximal gradient (Toh and Yun, 2010).",
    "ldmm1": "The paper's low dimensional manifold model on 1×1 patches, started from APG.",
    "ldmm2": "The paper's low dimensional manifold model on 2×2 patches, started from APG.",
    "patchgmm": "This project's default: Gaussian mixtures of patches. It is not in the paper.",
}
_CHECKSUMS = {
    "matches": "Its checksum is verified.",
    "differs": "Its file does not match the checksum, so it may not be the published scene.",
    "none": "The config gives no checksum, so its file is not verified.",
}


def of_method(name: str) -> str:
    return _METHODS.get(name, "A method that the config adds. It is not in the paper.")


def of_scene(runs: pd.DataFrame) -> str:
    run = runs.iloc[0]
    size = f"{run['rows']}×{run['columns']} pixels in {run['bands']} bands"
    return f"{size}, scaled to [0, 1]. {_CHECKSUMS[run['checksum']]}"


def of_figure(
    kind: str, experiment: dict[str, Any], runs: pd.DataFrame, labels: dict[str, str], seed: int
) -> tuple[str, str]:
    """Return a figure's caption, and the text that gives its result to one who cannot see it.

    `runs` are the experiment's on the figure's scene. All but the plot against the rate show the
    first rate and the first seed.
    """
    if kind == "rates":
        psnr = runs.groupby(["method", "rate"])["psnr"].mean()
        low, high = min(experiment["rates"]), max(experiment["rates"])
        rises = (f"{labels[m]} {psnr[m, low]:.2f} to {psnr[m, high]:.2f} dB" for m in labels)
        return (
            "PSNR against the share of the voxels that is kept: the mean over the seeds.",
            f"Line chart of PSNR from {percent(low)} to {percent(high)} kept: {', '.join(rises)}.",
        )
    shown = select(runs, rate=experiment["rates"][0], seed=seed).set_index("method")
    case, band = condition(experiment, experiment["rates"][:1]), experiment["band"]
    band = min(band, shown["bands"].iloc[0])
    if kind == "restorations":
        scores = ", ".join(f"{labels[m]} {shown['psnr'][m]:.2f} dB" for m in labels)
        return (
            f"Band {band}, with {case}. Under each restoration is its absolute error, where the "
            "brightest colour is a twentieth of the data's range or more.",
            f"Band {band}: the original, its sample, each restoration and its error. {scores}.",
        )
    if kind == "bands":
        return (
            f"Each band's root-mean-square error, with {case}.",
            "Line chart of the error against the band, with a line to a method. Over all bands it "
            f"is least for {labels[shown['psnr'].idxmax()]}.",
        )
    method = kind.removeprefix("error-bars-")
    share = shown["coverage"][method]
    covers = "" if pd.isna(share) else f" The 90% interval covers {share:.1%} of the voxels judged."
    return (
        f"The standard deviation that {labels[method]} predicts, beside its true error: in band "
        f"{band}, and over all bands.",
        f"Four maps of the predicted and the true error of {labels[method]}.{covers}",
    )
