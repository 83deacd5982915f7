"""What a guide gains, and each of the two ways in which it is used."""

from dataclasses import replace
from unittest import mock

import numpy as np

import ldmm
from benchmarks import scenes
from benchmarks.harness import Sheet
from ldmm.experiment.trials.damage import damage
from ldmm.experiment.trials.metrics import psnr
from ldmm.methods import patchgmm
from ldmm.methods.patchgmm.regime import FULL


def run(sheet: Sheet) -> None:
    """The guide is three broad bands of the truth itself, so it is as good as one can be."""
    caption = (
        "PSNR in dB from 6 % of the spectra, with three broad bands of every pixel as a guide."
    )
    sheet.table(caption, "Scene", "Unguided", "Guided", "Without Appended", "Without Kriged")
    gains = []
    for name in [own for own in ("IP", "PU crop") if own in scenes.available()]:
        truth = scenes.truth(name)[:100, :100]
        guide = np.dstack([run.mean(axis=2) for run in np.array_split(truth, 6, axis=2)[:3]])
        scan, figures = damage(truth, "pixels", 0.06, 0, 0), []
        for without in (("Appended", "Kriged"), (), ("Appended",), ("Kriged",)):
            with mock.patch.object(patchgmm, "FULL", replace(FULL, without=without)):
                figures.append(psnr(ldmm.restore(*scan, guide=guide).cube, truth))
        sheet.row(name, *figures)
        gains.append(figures[1] - figures[0])
    sheet.targets()
    sheet.check("The least that a guide gains, dB", min(gains), low=4)
