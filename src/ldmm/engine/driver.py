"""The one driver, in three steps: prepare, restore tiles, finish.

The library and the command take them in one process, and the workflow as separate jobs. A small
cube is a plan with one tile.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ldmm import methods
from ldmm.compute import threads
from ldmm.engine.layout import Box
from ldmm.engine.memory import Budget
from ldmm.engine.plan import Plan, Settings
from ldmm.engine.sample import sample_shards
from ldmm.engine.scene import Scene
from ldmm.engine.sink import Sink
from ldmm.engine.survey import Survey, survey
from ldmm.engine.tile import Tally, restore_tile
from ldmm.errors import InputError, notice
from ldmm.methods.base import Progress, part, silent

_BEFORE_FINISHING = 0.98  # of the time


@dataclass(frozen=True)
class Outcome:
    plan: Plan
    tally: Tally
    resumed: int = 0  # tiles that an earlier run finished


@dataclass(frozen=True)
class Driver:
    scene: Scene
    settings: Settings
    sink: Sink
    budget: Budget
    threads: int | None = None

    def run(self, progress: Progress = silent) -> Outcome:
        plan = self.prepare(progress)
        count = len(plan.layout.tiles)
        pending = [number for number in range(count) if not self.sink.has(number)]
        self.restore_tiles(plan, pending, part(progress, plan.learning_share, _BEFORE_FINISHING))
        tally = self.finish(plan)
        progress(1)
        return Outcome(plan, tally, count - len(pending))

    def prepare(self, progress: Progress = silent) -> Plan:
        """Survey the cube, plan the work and learn the model, unless the sink has it."""
        with threads.using(self.threads):
            found = survey(self.scene, digest=self.sink.resumable)
            if not found.counts.any():
                raise InputError(
                    "No voxel is observed, so there is nothing to restore from. Check the mask "
                    "(true or non-zero means known) and the no-data value."
                )
            plan = Plan.of(self.scene, found, self.settings, self.budget)
            found.warn_of_suspects()
            plan.warn_of_gaps(found)
            if (earlier := self.sink.begin(plan, found)) is not None:
                return earlier
            plan = self._learn(plan, found, part(progress, 0, plan.learning_share))
        self.sink.keep_plan(plan)
        return plan

    def _learn(self, plan: Plan, found: Survey, progress: Progress) -> Plan:
        """Return the plan with the model that its tiles share, if there are several."""
        if plan.is_complete(found) and not plan.settings.denoise:
            notice(
                "No voxel is missing in the bands that have data. "
                "To remove noise, pass --denoise (denoise=True)."
            )
            return plan
        if plan.layout.is_whole or not len(plan.scaling.solved):
            return plan

        def mosaic(boxes: list[Box]) -> tuple[np.ndarray, np.ndarray]:
            parts = [plan.scaling.normalise(*self.scene.window(*box)) for box in boxes]
            values, observed = map(np.concatenate, zip(*parts, strict=True))
            return values, observed

        first, *others = sample_shards(found, plan.scaling.solved, plan.layout)
        solver, run = methods.find(plan.settings.method).load(), plan.settings.run(progress)
        return replace(plan, model=solver.learn(*mosaic(first), run, map(mosaic, others)))

    def restore_tiles(
        self, plan: Plan, numbers: Sequence[int], progress: Progress = silent
    ) -> None:
        tiles, count = plan.layout.tiles, self.threads or threads.available()
        within_tile = progress if len(tiles) == 1 else silent

        def work(number: int) -> None:
            self.sink.put(number, restore_tile(plan, tiles[number], self.scene, within_tile))

        with threads.using(count):
            finished = threads.across(work, numbers, plan.layout.workers(count, self.budget.room))
            for done, _ in enumerate(finished, start=len(tiles) - len(numbers) + 1):
                progress(done / len(tiles))

    def finish(self, plan: Plan) -> Tally:
        tally = sum(self.sink.tallies(), Tally())
        if not tally.converged:
            notice(
                f"{plan.settings.method} did not converge, so its result may be poor. "
                f"Try more samples, or the method {methods.DEFAULT}."
            )
        self.sink.finish(plan, tally)
        return tally
