"""Other people's methods, to compare with. They serve the workflow and `ldmm evaluate`.

Each module has `Options` and `solve(values, observed, run, options)`, and loads on first use. The
values are float32 (rows, columns, bands), about [0, 1], and zero where missing.
"""

from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any

from ldmm.errors import InputError
from ldmm.methods.options import Options

if TYPE_CHECKING:
    import numpy as np

    from ldmm.methods.base import Estimate, Run


@dataclass(frozen=True)
class Baseline:
    label: str
    about: str  # one sentence for the results page, with its source
    needs: str | None = None  # a module that the library does not install


BASELINES = {
    "halrtc": Baseline(
        "HaLRTC",
        "The nuclear norms of the cube's three unfoldings (Liu, Musialski, Wonka and Ye, 2013).",
    ),
    "tnn": Baseline("TNN", "The tensor nuclear norm of the t-SVD (Zhang and Aeron, 2017)."),
    "tctv": Baseline(
        "t-CTV",
        "The tensor nuclear norms of the cube's gradients (Wang, Peng, Qin, Wang and Meng, 2023). "
        "Its default is its authors' quick setting: `growth: 1.1` is slower, and more accurate.",
    ),
    "tucker": Baseline(
        "Tucker", "tensorly's Tucker decomposition with a mask.", "tensorly.decomposition"
    ),
    "cp": Baseline("CP", "tensorly's CP decomposition with a mask.", "tensorly.decomposition"),
    "biharmonic": Baseline(
        "Biharmonic",
        "scikit-image's biharmonic inpainting, band by band.",
        "skimage.restoration.inpaint",
    ),
    "spectral": Baseline("Spectral", "Linear interpolation along the bands."),
    "blur": Baseline("Blur", "A Gaussian mean of the samples nearby."),
    "pca": Baseline("PCA", "The leading principal components of the spectra."),
    "mnf": Baseline("MNF", "The minimum noise fraction transform (Green et al., 1988)."),
}


def declared_options(name: str) -> type[Options]:
    return _module(name).Options


def load(name: str) -> None:
    """Import all that a baseline needs, so that no timing includes it."""
    _module(name)
    if needed := BASELINES[name].needs:
        try:
            import_module(needed)
        except ImportError as error:
            raise InputError(
                f"{name} needs the module {error.name}. Run: pip install 'hsi-ldmm[workflow]'"
            ) from error


def solve(
    name: str, values: "np.ndarray", observed: "np.ndarray", run: "Run", **options: Any
) -> "Estimate":
    """Restore a cube. Unless the run denoises, the samples come back as they are."""
    import numpy as np

    if not observed.any():
        raise InputError("No voxel is observed. Keep a larger share of them.")
    load(name)
    values = np.where(observed, values, 0).astype(np.float32)
    estimate = _module(name).solve(values, observed, run, declared_options(name)(**options))
    cube = estimate.cube if run.denoise else np.where(observed, values, estimate.cube)
    estimate.cube = np.ascontiguousarray(cube, np.float32)
    return estimate


def _module(name: str) -> Any:
    return import_module(f"{__name__}.{name}")
