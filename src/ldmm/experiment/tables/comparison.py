"""Our runs against the paper: its published figures, and its claims."""

import pandas as pd

from ldmm.experiment.tables import published
from ldmm.experiment.tables.cases import samples_cell, scene_cell
from ldmm.experiment.tables.labels import SCALINGS
from ldmm.experiment.tables.layout import NOT_AVAILABLE
from ldmm.experiment.tables.records import failure, select
from ldmm.experiment.tables.results import NO_FIGURE, with_spread
from ldmm.experiment.tables.table import Cell, Table

_CASE = ["scene", "mask", "rate", "noise", "settings"]
_TOO_CLOSE = 0.1  # dB: about what another seed changes


def published_table(records: pd.DataFrame, scenes: dict[str, str], scaling: str) -> Table:
    """Return our figures beside the paper's, with a row for each case and each of its settings."""
    rows, explanations = [], []
    for (mask, rate, noise), by_scene in published.PSNR.items():
        of_case = select(records, mask=mask, rate=rate, noise=noise)
        for settings in dict.fromkeys(of_case["settings"]) or [published.AS_WRITTEN]:
            for scene, figures in by_scene.items():
                runs = select(of_case, scene=scene, settings=settings)
                row = [scene_cell(scenes.get(scene, scene), runs), samples_cell(mask, rate, noise)]
                for method, figure in zip(published.METHODS, figures, strict=True):
                    row += [_ours(select(runs, method=method)), Cell(f"{figure:.2f}")]
                rows.append([*row, Cell(_comparable(scene, runs, scaling)), Cell(settings)])
            if not of_case.empty:
                explanations.append(published.EXPLANATIONS.get((noise, settings), ""))
    columns = [("", "Scene"), ("", "Samples")]
    columns += [(m.upper(), name) for m in published.METHODS for name in ("ours", "published")]
    caption = (
        "PSNR in dB, beside the figures published by Zhu, Shi and Osher (2018). The paper does not "
        "say where its crops lie. Indian Pines is used whole here, and comes closest, but the "
        "paper speaks of a 200×200 crop and this scene is 145×145."
    )
    caption = " ".join([caption, SCALINGS[scaling], *filter(None, explanations)])
    return Table(caption, [*columns, ("", "Comparable"), ("", "Settings")], rows)


def _ours(runs: pd.DataFrame) -> Cell:
    if runs.empty:
        return Cell(NO_FIGURE, in_csv=NOT_AVAILABLE)
    return Cell(failure(runs) or with_spread(runs["psnr"], ".2f"))


def _comparable(scene: str, runs: pd.DataFrame, scaling: str) -> str:
    if runs.empty:
        return "no: not run"
    if scaling != "cube":
        return f"no: scaled by {scaling}"
    is_same = scene == "IP" and runs["is_whole_indian_pines"].all()
    return "roughly: the whole scene" if is_same else "no: another crop"


def claims_table(records: pd.DataFrame, scenes: dict[str, str], scaling: str) -> Table:
    rows = []
    for (scene, mask, rate, noise, settings), runs in records.groupby(_CASE, sort=False):
        psnr = runs.pivot(index="seed", columns="method", values="psnr")
        verdicts = [_verdict(psnr, claim, noise > 0) for claim in published.CLAIMS]
        case = [scene_cell(scenes[scene], runs), samples_cell(mask, rate, noise)]
        rows.append([*case, *verdicts, Cell(settings)])
    columns = [("", "Scene"), ("", "Samples"), *(("", claim.text) for claim in published.CLAIMS)]
    caption = (
        "Whether each of the paper's claims holds here, with the difference in dB. It is too "
        f"close to call under {_TOO_CLOSE} dB, or under two standard errors over the seeds. "
        + SCALINGS[scaling]
    )
    return Table(caption, [*columns, ("", "Settings")], rows)


def _verdict(psnr: pd.DataFrame, claim: published.Claim, is_noisy: bool) -> Cell:
    """`psnr` has a row to a seed and a column to a method, so that differences are paired."""
    if claim.needs_noise and not is_noisy:
        return Cell("not claimed")
    if not {claim.better, claim.worse} <= set(psnr):
        return Cell("not run")
    if (gain := psnr[claim.better] - psnr[claim.worse]).isna().any():
        return Cell("no result")
    is_close = abs(gain.mean()) < _TOO_CLOSE or abs(gain.mean()) < 2 * gain.sem()
    word = "too close" if is_close else "holds" if gain.mean() > 0 else "fails"
    return Cell(f"{word} ({with_spread(gain, '+.2f')})", bold=word == "fails")
