"""What Zhu, Shi and Osher published, for comparison only."""

from typing import NamedTuple

METHODS = ("apg", "ldmm1", "ldmm2")

# Settings, as `protocol` names them.
AS_WRITTEN = "as in the paper's text"
MATCHED = "truncate: false, position: 3"
NOT_THE_AUTHORS = "They were found by matching Indian Pines, and are not the authors'."

# By (mask, rate, noise), then by scene: their Tables 1 and 2.
PSNR = {
    ("random", 0.05, 0): {
        "IP": (26.80, 32.09, 34.08),
        "PC": (32.61, 34.54, 34.25),
        "PU": (31.51, 33.38, 33.66),
        "SDA": (32.43, 40.33, 44.21),
    },
    ("random", 0.10, 0.05): {
        "IP": (31.56, 34.03, 34.02),
        "PC": (30.22, 30.55, 31.61),
        "PU": (29.88, 30.26, 31.40),
        "SDA": (33.90, 39.17, 41.31),
    },
}


# Why our figures differ, by (noise, settings). docs/reproduction.md has the evidence.
EXPLANATIONS = {
    (0, AS_WRITTEN): "On clean samples our APG caps the rank, which is the likely reason that it "
    "lies above the published one, and LDMM gains from the better start.",
    (0, MATCHED): f"The settings {MATCHED} lift that cap, and add each patch's place in the scene "
    f"to its values. {NOT_THE_AUTHORS}",
    (0.05, AS_WRITTEN): "Noisy LDMM1 lies under the published figure, which is about what an "
    "oracle with the true spectra reaches, and no setting that we tried explains it.",
}


class Claim(NamedTuple):
    text: str
    better: str
    worse: str
    needs_noise: bool = False


CLAIMS = (
    Claim("LDMM1 beats APG", "ldmm1", "apg"),
    Claim("LDMM2 beats APG", "ldmm2", "apg"),
    Claim("Under noise, LDMM2 beats LDMM1", "ldmm2", "ldmm1", needs_noise=True),
)
