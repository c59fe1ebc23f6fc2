"""Play a sweep's runs on radios, a train at a time, from wherever an earlier command stopped."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from threading import Event as Flag

import msgspec

from csm_lab.engines.bench import Bench
from csm_lab.engines.interleaved import InterleavedRun, carrier_of
from csm_lab.engines.job import Job
from csm_lab.inputs.scenario import Scenario
from csm_lab.live.progress import showing_progress
from csm_lab.live.tail import Watcher
from csm_lab.live.text import duration
from csm_lab.runs.manifest import new_run
from csm_lab.sweeps.cell import Cell, Outcome, read_outcome
from csm_lab.sweeps.radios import Radios
from csm_lab.sweeps.seating import seat
from csm_lab.sweeps.train_folder import TrainFolder
from csm_lab.sweeps.workers import Orders, Results
from sdr_node.policy_loader import BUILT_IN
from sdr_node.process.problems import Problem, in_one_line
from sdr_node.process.reports import logger
from sdr_node.roles import RadioId

_MOST_RESTARTS = 3  # of one train, by one command


@dataclass(frozen=True)
class Trains:
    """It stands in for a sweep's workers."""

    radios: Radios
    folder: Path

    def run(self, orders: Orders, stop: Flag) -> Results:
        cells = {key: msgspec.json.decode(order, type=Cell) for key, order in orders.items()}
        begun, unseated = self._find_begun(cells)
        planned = seat(unseated)
        benches = [self.radios.bench(each.manifest().scenario, each.runs()) for each in begun]
        benches += map(self._bench_of, planned)
        if not benches:
            return
        logger.info(_describe(len(cells), benches))
        self.radios.check_allowed()
        lengths = [bench.scenario.world.slots for bench in benches]
        with showing_progress(sum(lengths), "slots") as on_progress:
            trains: list[TrainFolder | list[Cell]] = [*begun, *planned]
            for number, train in enumerate(trains):
                if stop.is_set():
                    return
                if not isinstance(train, TrainFolder):
                    train = TrainFolder.create(self.folder, train, self.radios.engine)
                failure = self._play(train, stop, sum(lengths[:number]), on_progress)
                if failure and stop.is_set():
                    return
                if not failure:
                    train.finish()
                for key, folder in train.folders.items():
                    if cell := cells.pop(key, None):
                        run_dir = train.path / folder
                        outcome = Outcome(error=failure) if failure else read_outcome(cell, run_dir)
                        outcome.folder = f"{train.path.name}/{folder}"
                        yield key, outcome

    def _find_begun(self, cells: dict[str, Cell]) -> tuple[list[TrainFolder], list[Cell]]:
        """The trains that hold any of these runs, and the runs that are in none or failed."""
        begun, unseated = [], dict(cells)
        given = {code for cell in cells.values() for code in _users_code(cell.scenario)}
        given.add(("interleaved", None, None, None))  # the carrier's, which names no code
        for train in TrainFolder.all_in(self.folder):
            keys = [key for key in train.folders if key in unseated]
            # To go on is to run every policy that it names, and it may have come from anyone.
            scenarios = (
                train.manifest(folder).scenario for folder in ["", *train.folders.values()]
            )
            if not keys or any(_users_code(each) - given for each in scenarios):
                continue
            held = [key for key in keys if train.manifest(train.folders[key]).status != "failed"]
            begun += [train] * bool(held)
            for key in held:
                del unseated[key]
        return begun, list(unseated.values())

    def _bench_of(self, cells: list[Cell]) -> Bench:
        scenarios = [cell.scenario for cell in cells]
        return self.radios.bench(carrier_of(scenarios, 0), list(map(InterleavedRun, scenarios)))

    def _play(
        self, train: TrainFolder, stop: Flag, before: int, on_progress: Callable[[int], None]
    ) -> str | None:
        """Returns why the train did not reach its end, and raises if the radios are not ready.

        After a failure it starts again, as long as that gets further.
        """
        for restarts in range(_MOST_RESTARTS + 1):
            if (carrier := train.manifest()).status == "complete":
                return None
            self.radios.recall(train.path)
            runs = train.runs()
            first = (bench := self.radios.bench(carrier.scenario, runs)).first_slot or 0
            reached = first

            def follow(slot: int) -> None:
                nonlocal reached
                on_progress(before + (reached := max(reached, slot)))

            play = self.radios.ready(carrier.scenario, runs)
            train.record_status("running")
            with new_run(train.path, carrier.scenario, carrier.engine, resume=True) as manifest:
                if play(job := Job(train.path, manifest, stop, Watcher(follow))):
                    manifest.status = "complete"
            if manifest.status == "complete":
                return None
            train.record_status("interrupted")
            if stop.is_set():
                return "it was interrupted"
            if job.hopeless.is_set() or reached == first or restarts == _MOST_RESTARTS:
                break
            logger.warning("the runs go on from their logs")
        return in_one_line(_causes(manifest.problems, bench.radios)) or "it was ended on its hosts"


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
    virtual = " of virtual time" * all(bench.virtual_time for bench in benches)
    trains = f"{len(benches):,} train{'s' * (len(benches) > 1)}"
    rewards = dict.fromkeys(bench.describe_rewards() for bench in benches)
    return "\n".join([f"{runs:,} runs in {trains} will take {total}{virtual}.", *rewards])
