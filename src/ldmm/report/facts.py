"""The facts of a restoration as plain values, for `--json` and for a folder's summary.csv."""

from typing import Any

import numpy as np

from ldmm.engine.plan import Plan
from ldmm.engine.tally import Tally
from ldmm.instrument.faults import Fault
from ldmm.io.source import Source
from ldmm.report.summary import cube_fact, summary


def facts(source: Source, plan: Plan, tally: Tally) -> dict[str, Any]:
    noise, solved = plan.noise, plan.scaling.solved
    kinds = [kind for kind in Fault if kind != Fault.NONE]
    return {
        "shape": list(source.shape),
        "dates": source.axes.date_count,
        "method": plan.settings.method,
        "filled": tally.filled,
        "faults": {kind.name.lower(): tally.faults[kind] for kind in kinds}
        if plan.settings.finds_faults
        else None,
        "noise": None if noise is None else float(np.median(noise[solved])),
        "noise_by_band": None
        if noise is None
        else [n if np.isfinite(n) else None for n in noise.tolist()],
        "rank": plan.findings.rank if plan.findings else None,
        "estimated_psnr": tally.estimated_psnr,
        "converged": bool(tally.converged),
        "summary": cube_fact(source) | summary(plan, tally),
    }
