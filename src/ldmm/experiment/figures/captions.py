"""What the results page says of each method, scene and figure."""

from typing import Any

import pandas as pd

from ldmm.experiment.figures import curves
from ldmm.experiment.tables.labels import SCALINGS, condition
from ldmm.experiment.tables.records import failure, select
from ldmm.methods.baselines import BASELINES

_METHODS = {
    "apg": "Low-rank matrix completion by accelerated proximal gradient (Toh and Yun, 2010).",
    "ldmm1": "The paper's low dimensional manifold model on 1×1 patches, started from APG.",
    "ldmm2": "The paper's low dimensional manifold model on 2×2 patches, started from APG.",
    "patchgmm": "This project's default: Gaussian mixtures of patches. It is not in the paper.",
} | {name: baseline.about for name, baseline in BASELINES.items()}
_CHECKSUMS = {
    "matches": "Its checksum is verified.",
    "differs": "Its file does not match the checksum, so it may not be the published scene.",
    "none": "The config gives no checksum, so its file is not verified.",
}


def of_method(method: dict[str, Any]) -> str:
    if not method["builtin"]:
        return "A method that the config adds. It is not in the paper."
    has_options = method["name"] != method["builtin"]
    return _METHODS[method["builtin"]] + " The config gives it options of its own." * has_options


def of_scene(runs: pd.DataFrame) -> str:
    run = runs.iloc[0]
    size = f"{run['rows']}×{run['columns']} pixels in {run['bands']} bands"
    scaled = "each scaled" if run["scaling"] == "band" else "scaled"
    return f"{size}, {scaled} to [0, 1]. {_CHECKSUMS[run['checksum']]}"


def of_failures(runs: pd.DataFrame) -> list[str]:
    failed = runs[runs["status"] != "ok"].drop_duplicates(["method", "scene", "status"])
    return [f"{run.label} {run.status} on {run.scene}. {run.reason}" for run in failed.itertuples()]


def of_figure(kind: str, experiment: dict[str, Any], runs: pd.DataFrame) -> tuple[str, str]:
    """Return a figure's caption, and the text that gives its result to one who cannot see it.

    `runs` are the experiment's on the figure's scene.
    """
    is_chart = kind in ("rates", "noise") or kind.startswith("sweep-")
    caption, alt = (_of_chart if is_chart else _of_one_run)(kind, experiment, runs)
    return f"{caption} {SCALINGS[experiment['scaling']]}", alt


def _psnr(runs: pd.DataFrame) -> str:
    return failure(runs) or f"{runs['psnr'].mean():.2f} dB"


def _of_chart(kind: str, experiment: dict[str, Any], runs: pd.DataFrame) -> tuple[str, str]:
    found = curves.of(kind, runs, experiment)
    against = {"rates": "the share of the voxels that is kept", "noise": "the noise"}
    across = against.get(kind, found.across)
    ends = (f"{k} {_psnr(line[0][1])} to {_psnr(line[-1][1])}" for k, line in found.lines.items())
    return (
        f"The scores against {across}, with {found.condition}: the mean over the seeds."
        + " Dashed lines are the methods that are not swept." * bool(found.levels),
        f"Line charts against {across}. PSNR from the first point to the last: {', '.join(ends)}.",
    )


def _of_one_run(kind: str, experiment: dict[str, Any], runs: pd.DataFrame) -> tuple[str, str]:
    """These figures show the first rate, noise and seed."""
    first = {key: experiment[f"{key}s"][0] for key in ("rate", "noise", "seed")}
    shown = select(runs, **first)
    labels = {method["name"]: method["marked"] for method in experiment["methods"]}
    case = condition(experiment["mask"], [first["rate"]], [first["noise"]])
    band = min(experiment["band"], shown["bands"].iloc[0])
    scores = ", ".join(f"{label} {_psnr(select(shown, method=m))}" for m, label in labels.items())
    texts = {
        "restorations": (
            f"Band {band}, with {case}. Under each restoration is its absolute error, where the "
            "brightest colour is a twentieth of the data's range or more.",
            f"Band {band}: the original, its sample, each restoration and its error. {scores}.",
        ),
        "colour": (
            f"Three bands in false colour, with {case}. The inset enlarges the yellow square.",
            f"The original, its sample and each restoration in false colour. {scores}.",
        ),
        "spectra": (
            f"One pixel of that square, with {case}: its spectra, and their errors.",
            "Line charts of one pixel's true and restored spectra, and of their differences.",
        ),
        "bands": (
            f"Each band's root-mean-square error, with {case}.",
            f"Line chart of the error against the band, with a line to a method. {scores}.",
        ),
    }
    if kind in texts:
        return texts[kind]
    method = kind.removeprefix("error-bars-")
    share = select(shown, method=method)["coverage"].iloc[0]
    covers = "" if pd.isna(share) else f" The 90% interval covers {share:.1%} of the voxels judged."
    return (
        f"The standard deviation that {labels[method]} predicts, beside its true error: in band "
        f"{band}, and over all bands.",
        f"Four maps of the predicted and the true error of {labels[method]}.{covers}",
    )
