"""Play a sweep's runs on radios, a batch at a time, from wherever an earlier command stopped."""

from collections import Counter
from collections.abc import Generator, Iterable
from dataclasses import dataclass
from pathlib import Path
from threading import Event as Flag
from typing import NamedTuple

import msgspec

from csm_lab.engines.batch import Batch, BatchedRun
from csm_lab.engines.bench import Bench
from csm_lab.engines.job import Job
from csm_lab.engines.sites import Site
from csm_lab.inputs.scenario import Scenario
from csm_lab.live.progress import showing_progress
from csm_lab.live.tail import OnProgress, Preparation, Watcher
from csm_lab.live.text import duration
from csm_lab.runs.manifest import recording_end, reopen
from csm_lab.runs.timeline import Timeline
from csm_lab.sweeps.batch_folder import BatchFolder
from csm_lab.sweeps.cell import Cell, Outcome, read_outcome, setup_in
from csm_lab.sweeps.seating import seat
from csm_lab.sweeps.workers import Orders, Results
from sdr_node.errors import InputError, RunError
from sdr_node.policy_loader import BUILT_IN
from sdr_node.process.problems import INTERRUPTION, Problem, in_one_line
from sdr_node.process.reports import logger
from sdr_node.process.stopping import is_shutdown
from sdr_node.roles import RadioId

_MOST_RESTARTS = 3  # of one batch, by one command, other than to leave out a run
_OTHER_CODE = Problem("failed", "its policy or data has changed, so the sweep went on without it")


class _Seated(NamedTuple):
    folder: BatchFolder
    cells: dict[str, Cell]  # the runs that it is to give, by key
    stale: list[str]  # the keys of those whose code this command does not have


class _Progress:
    """Through the slots of all the batches."""

    def __init__(self, total: int, show: OnProgress) -> None:
        self._total, self._show = total, show
        self._before = self.reached = 0

    def follow(self, news: int | Preparation) -> None:
        if isinstance(news, int):
            self.reached = max(self.reached, news)
            news = min(self._total, self._before + self.reached)
        self._show(news)

    def next_batch(self) -> None:
        self._before, self.reached = self._before + self.reached, 0


@dataclass(frozen=True)
class Batches:
    """It stands in for a sweep's workers."""

    radios: Site
    folder: Path

    def run(self, orders: Orders, stop: Flag) -> Results:
        cells = {key: msgspec.json.decode(order, type=Cell) for key, order in orders.items()}
        begun, unseated = self._find_begun(cells)
        planned = seat(unseated, self._can_play)
        batches = [each.folder.survey(each.stale).batch for each in begun]
        batches += [Batch([BatchedRun(cell.scenario) for cell in own]) for own in planned]
        benches = list(map(self.radios.bench, batches))
        if not benches or stop.is_set():
            return
        logger.info(_describe(len(cells), benches))
        self.radios.check_allowed()
        with showing_progress(total := sum(batch.slots for batch in batches), "slots") as show:
            progress = _Progress(total, show)
            if lost := (yield from self._play_all(begun, stop, progress, is_last=False)):
                planned = seat(unseated + lost, self._can_play)
            yield from self._play_all(map(self._create, planned), stop, progress, is_last=True)

    def _can_play(self, cells: list[Cell]) -> bool:
        try:
            self.radios.bench(Batch([BatchedRun(cell.scenario) for cell in cells]))
        except InputError:
            return False
        return True

    def _create(self, cells: list[Cell]) -> _Seated:
        folder = BatchFolder.create(self.folder, cells, self.radios.engine)
        return _Seated(folder, dict(zip(folder.folders, cells, strict=True)), [])

    def _find_begun(self, cells: dict[str, Cell]) -> tuple[list[_Seated], list[Cell]]:
        """The batches that hold any of these runs, and the runs that are in none or failed."""
        begun, unseated = [], dict(cells)
        given = {code for cell in cells.values() for code in _users_code(cell.scenario)}
        setups = set(map(setup_in, cells))
        for folder in BatchFolder.all_in(self.folder):
            if unseated.keys().isdisjoint(folder.folders):
                continue
            manifests = {key: folder.manifest(key) for key in folder.folders}
            living = [key for key, manifest in manifests.items() if manifest.status != "failed"]
            # To go on with a run is to run the code that it names, which may be anyone's.
            stale = [
                key
                for key in living
                if _users_code(manifests[key].scenario) - given
                or (key not in cells and setup_in(key) in setups)
            ]
            if held := [key for key in living if key in unseated and key not in stale]:
                begun.append(_Seated(folder, {key: unseated.pop(key) for key in held}, stale))
        return begun, list(unseated.values())

    def _play_all(
        self, batches: Iterable[_Seated], stop: Flag, progress: _Progress, is_last: bool
    ) -> Generator[tuple[str, Outcome], None, list[Cell]]:
        """Returns the runs whose logs are damaged, unless it is too late to play them again."""
        lost: list[Cell] = []
        for folder, cells, stale in batches if not stop.is_set() else []:
            failure = self._play(folder, stale, stop, progress)
            if failure and stop.is_set():
                break
            if not failure:
                folder.finish()
            for key, cell in cells.items():
                error = in_one_line(folder.failures(key)) or failure
                outcome = Outcome(error=error) if error else _read_or_fail(folder, key, cell)
                if not is_last and any(each.kind == "damaged" for each in folder.failures(key)):
                    lost.append(cell)
                    continue
                outcome.folder = folder.run_dir(key).relative_to(self.folder).as_posix()
                yield key, outcome
                if stop.is_set():
                    break
            if stop.is_set():
                break
            progress.next_batch()
        return lost

    def _play(
        self, folder: BatchFolder, stale: list[str], stop: Flag, progress: _Progress
    ) -> str | None:
        """Returns why the batch did not reach its end, and raises if the radios are not ready.

        After a failure it starts again, as long as that gets further or leaves out a run.
        """
        manifest, restarts, suspicions = folder.own_manifest(), 0, Counter[Problem]()
        if manifest.status != "complete":
            self.radios.recall(folder.path)
            for key in stale:
                folder.fail(key, [_OTHER_CODE])
        batch = folder.take_stock(stale)
        while manifest.status != "complete" and batch.first_slot < batch.slots:
            if stop.is_set():
                return str(INTERRUPTION)
            try:
                play = self.radios.ready(batch)
            except RunError:
                if is_shutdown(stop):  # which has ended what was checking the radios
                    return str(INTERRUPTION)
                raise
            job = Job(folder.path, manifest, stop, Watcher(progress.follow))
            folder.record_status("running")
            reopen(folder.path, manifest)
            with recording_end(folder.path, manifest):
                job.carry_out(play)
            if not (is_complete := job.manifest.status == "complete"):
                folder.record_status("interrupted")
                if stop.is_set():
                    return str(INTERRUPTION)
                self.radios.recall(folder.path)
            for problem in (each for each in manifest.problems if each.window is not None):
                suspicions[problem] += 1  # anyone may kill a process, but hardly twice in one slot
                if problem.kind == "policy" or suspicions[problem] > 1:
                    folder.fail(folder.key_at(problem.window or 0), [problem])
            before, batch = batch, folder.take_stock(stale)
            if is_complete or batch.first_slot >= batch.slots:
                break
            if len(batch.living) == len(before.living):
                is_stuck = job.hopeless.is_set() or progress.reached <= before.first_slot
                if is_stuck or (restarts := restarts + 1) > _MOST_RESTARTS:
                    causes = _causes(manifest.problems, self.radios.bench(before).radios)
                    return in_one_line(causes) or "it was ended on its hosts"
            logger.warning("the runs go on from their logs")
            progress.reached = 0
        return None


def _read_or_fail(folder: BatchFolder, key: str, cell: Cell) -> Outcome:
    """A run that gives no figures is marked as failed, or no command would play it again."""
    if (outcome := read_outcome(cell, run_dir := folder.run_dir(key))).error:
        damage = Timeline(run_dir).damage().items()
        problems = [Problem("damaged", f"{path} {what}") for path, what in damage]
        folder.fail(key, problems or [Problem("failed", outcome.error)])
    return outcome


def _causes(problems: list[Problem], radios: list[RadioId]) -> list[Problem]:
    """Without what each node repeats of a radio whose process has told of its own failure."""
    blamed = {each.process for each in problems}
    told = {each for radio in radios if radio.owner in blamed for each in radio.processes}
    return [each for each in problems if each.kind != "second-hand" or each.process not in told]


def _users_code(scenario: Scenario) -> set[tuple[object, ...]]:
    own = (each for each in scenario.policies if each.name not in BUILT_IN)
    return {(each.name, each.folder, each.digest, each.pickled) for each in own}


def _describe(runs: int, benches: list[Bench]) -> str:
    total = duration(sum(bench.seconds for bench in benches))
    virtual = " of virtual time" if all(bench.virtual_time for bench in benches) else ""
    batches = f"{len(benches):,} batches" if len(benches) > 1 else "1 batch"
    rewards = dict.fromkeys(bench.describe_rewards() for bench in benches)
    return "\n".join([f"{runs:,} runs in {batches} will take {total}{virtual}.", *rewards])
