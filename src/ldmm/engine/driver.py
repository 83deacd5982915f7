"""The one driver, in three steps: prepare, restore tiles, finish.

The library and the command take them in one process, and the workflow as separate jobs. A small
cube is a plan with one tile.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ldmm.compute import threads
from ldmm.engine.cautions import cautions
from ldmm.engine.faults import corrected_training
from ldmm.engine.memory import Budget
from ldmm.engine.plan import Plan, Settings
from ldmm.engine.sample import training
from ldmm.engine.scene import Scene
from ldmm.engine.sink import Sink
from ldmm.engine.survey import Survey, survey
from ldmm.engine.tally import Tally
from ldmm.engine.tile import restore_tile
from ldmm.errors import InputError, notice
from ldmm.methods.base import Progress, part, silent

_BEFORE_FINISHING = 0.98  # of the time
_FOR_FAULTS = 0.2  # of the time of learning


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
        """Return the plan with the model that its tiles share, if they need one."""
        if plan.is_complete(found) and not plan.settings.removes_faults:
            notice(
                "No voxel is missing in the bands that have data. "
                "To remove noise, pass --denoise (denoise=True)."
            )
            if not plan.settings.finds_faults:
                return plan
        if (plan.layout.is_whole and not plan.method.is_local) or not len(plan.scaling.solved):
            return plan
        workers = plan.layout.workers(self.threads or threads.available(), self.budget.tile_room)
        given = training(plan, self.scene, found, workers)
        if plan.settings.finds_faults:
            instrument, given = corrected_training(given, plan.search)
            plan, progress = replace(plan, instrument=instrument), part(progress, _FOR_FAULTS, 1)
            progress(0)
        run, options = plan.run(progress), plan.settings.checked_options()
        return replace(plan, model=plan.method.load().learn(given, run, options))

    def restore_tiles(
        self, plan: Plan, numbers: Sequence[int], progress: Progress = silent
    ) -> None:
        tiles, count = plan.layout.tiles, self.threads or threads.available()
        within_tile = progress if len(tiles) == 1 else silent

        def work(number: int) -> None:
            self.sink.put(number, restore_tile(plan, tiles[number], self.scene, within_tile))

        with threads.using(count):
            finished = threads.across(
                work, numbers, plan.layout.workers(count, self.budget.tile_room)
            )
            for done, _ in enumerate(finished, start=len(tiles) - len(numbers) + 1):
                progress(done / len(tiles))

    def finish(self, plan: Plan) -> Tally:
        tally = sum(self.sink.tallies(), Tally())
        for text in cautions(plan, tally):
            notice(text)
        self.sink.finish(plan, tally)
        return tally
