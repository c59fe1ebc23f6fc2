"""The folder of one batch of interleaved runs.

It has the radios' own logs, and each run's folder in runs/. train.json lists those in the order
of their windows. The folder gets its name only once it has all of these.
"""

import itertools
import re
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple, NoReturn

import msgspec

from csm_lab.engines.batch import Batch, BatchedRun
from csm_lab.engines.traffic import carry_by_logs
from csm_lab.runs.files import replacing
from csm_lab.runs.manifest import (
    BATCH_FILE,
    BaseManifest,
    Manifest,
    RunStatus,
    claim_batch,
    claim_run,
    read_batch_manifest,
    read_manifest,
    save,
)
from csm_lab.runs.phy_split import Share, split_measurements
from csm_lab.runs.sounding_logs import SoundingLogs
from csm_lab.stored.formats import StoredFormat
from csm_lab.sweeps.cell import Cell
from csm_lab.sweeps.frontier import find_frontier, reach_of
from csm_lab.sweeps.seating import draw_for
from sdr_node.errors import InputError, os_errors_as
from sdr_node.logs.levels import LEVELS_FOLDER
from sdr_node.process import provenance
from sdr_node.process.problems import Problem
from sdr_node.process.reports import logger
from sdr_node.process.scratch import scratch_folder


class _Listing(msgspec.Struct):
    runs: dict[str, str]  # each one's folder, by its key in the journal
    widths: list[int]  # how many windows each has


LISTING = StoredFormat("train", _Listing)


class Stock(NamedTuple):
    batch: Batch  # without the next
    failures: dict[str, list[Problem]]  # of the runs that have turned out to have failed, by key
    mended: list[str]  # the damage that going back makes good


class BatchFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        remedy = "move its folder away to play those runs afresh"
        if not (listing := LISTING.read(path / BATCH_FILE, remedy)):
            raise InputError(f"{path / BATCH_FILE} is missing; {remedy}")
        #: By key, in the order of their windows.
        self.folders, self._widths = listing.runs, listing.widths

    @classmethod
    def create(cls, sweep_dir: Path, cells: list[Cell], engine: str) -> "BatchFolder":
        paths = (sweep_dir / f"train-{number:03}" for number in itertools.count())
        path, folders = next(each for each in paths if not each.exists()), {}
        with os_errors_as(InputError, f"cannot make {path}"), scratch_folder(sweep_dir) as scratch:
            claim_batch(draft := scratch / path.name, engine)
            for place, cell in enumerate(cells):
                policy = re.sub(r"[^A-Za-z0-9-]", "_", cell.scenario.policy.name)[-40:]
                folders[cell.key()] = f"runs/{place:02}-{policy}-seed-{cell.scenario.world.seed}"
                claim_run(draft / folders[cell.key()], cell.scenario, engine)
            listing = _Listing(folders, [cell.scenario.train() for cell in cells])
            (draft / BATCH_FILE).write_bytes(LISTING.encode(listing))
            draft.rename(path)
        return cls(path)

    @classmethod
    def all_in(cls, sweep_dir: Path) -> "list[BatchFolder]":
        return [cls(path.parent) for path in sorted(sweep_dir.glob(f"train-*/{BATCH_FILE}"))]

    def own_manifest(self) -> BaseManifest:
        return read_batch_manifest(self.path) or self._lacks_manifest(self.path)

    def run_dir(self, key: str) -> Path:
        return self.path / self.folders[key]

    def key_at(self, window: int) -> str:
        """Of the run whose windows begin with this one."""
        return [*self.folders][[0, *itertools.accumulate(self._widths)].index(window)]

    def manifest(self, key: str) -> Manifest:
        return read_manifest(self.run_dir(key)) or self._lacks_manifest(self.run_dir(key))

    def failures(self, key: str) -> list[Problem]:
        manifest = self.manifest(key)
        return manifest.problems if manifest.status == "failed" else []

    def fail(self, key: str, problems: list[Problem]) -> None:
        """For good. The batch goes on with that run's windows idle."""
        if (manifest := self.manifest(key)).status != "failed":
            manifest.status, manifest.problems = "failed", problems
            manifest.ended = provenance.timestamp()
            save(self.run_dir(key), manifest)
            if problems[0].kind == "damaged":
                logger.warning("%s, so that run must be played again", problems[0])

    def survey(self, stale: Collection[str] = ()) -> Stock:
        """What the logs say, with nothing changed. No code of a `stale` or failed run is loaded."""
        manifests = {key: self.manifest(key) for key in self.folders}
        widths = dict(zip(self.folders, self._widths, strict=True))
        reaches = {
            key: reach_of(self.run_dir(key), manifest.scenario.world, widths[key])
            for key, manifest in manifests.items()
            if manifest.status != "failed" and key not in stale
        }
        failures = {key: each.failures for key, each in reaches.items() if each.failures}
        sound = {key: each for key, each in reaches.items() if key not in failures}
        first_frame, behind = find_frontier(sound, self.own_manifest().status == "complete")
        for key in behind:
            failures[key] = [Problem("damaged", sound.pop(key).shortest)]
        runs = [
            BatchedRun(manifest.scenario, self.folders[key], manifest.run_id, sound[key].logged)
            if key in sound
            else BatchedRun.idle(manifest.scenario, widths[key])
            for key, manifest in manifests.items()
        ]
        batch = Batch(runs, draw_for(self.folders).getrandbits(32), first_frame=first_frame)
        mended = [each.shortest for each in sound.values() if each.damaged and not each.is_whole]
        return Stock(batch, failures, mended)

    def take_stock(self, stale: Collection[str]) -> Batch:
        """Fail the runs that cannot go on, and return the batch of the others."""
        batch, failures, mended = self.survey(stale)
        for key, problems in failures.items():
            self.fail(key, problems)
        for damage in mended:
            logger.warning("%s, so the batch goes back to before that", damage)
        return batch

    def record_status(self, status: RunStatus) -> None:
        """Of every run that has not failed, while the batch has not reached its end."""
        for key in self.folders:
            if (manifest := self.manifest(key)).status != "failed":
                manifest.status = status
                save(self.run_dir(key), manifest)

    def finish(self) -> None:
        """Make each run's folder whole, once the batch has reached its end. It may be repeated."""
        manifests = {key: self.manifest(key) for key in self.folders}
        edges = itertools.pairwise(itertools.accumulate(self._widths, initial=0))
        shares = {
            key: Share(self.run_dir(key), each.run_id, world.nodes, world.slots, range(*windows))
            for (key, each), windows in zip(manifests.items(), edges, strict=True)
            for world in [each.scenario.world]
        }
        split_measurements(self.path, [*shares.values()])
        sounding = SoundingLogs(self.path)
        for place, (key, share) in enumerate(shares.items()):
            if damaged := sounding.damaged_for(place):
                self.fail(key, [Problem("damaged", f"{damaged}, which scores it, is damaged")])
            sounding.copy_for(place, share.folder, share.run_id, len(share.windows))
            for path in (self.path / LEVELS_FOLDER).glob("*.json"):
                with replacing(share.folder / LEVELS_FOLDER / path.name, ".json") as draft:
                    draft.write_bytes(path.read_bytes())
            if (manifest := self.manifest(key)).status != "failed":
                carry_by_logs(manifest.scenario, share.run_id, share.folder)
                manifest.status = "complete"
            manifest.ended = manifest.ended or provenance.timestamp()
            save(share.folder, manifest)

    def _lacks_manifest(self, folder: Path) -> NoReturn:
        raise InputError(
            f"{folder} has no manifest; put it back, or move {self.path} away to play its "
            "runs afresh"
        )
