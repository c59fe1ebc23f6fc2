"""Watch, stop and collect a run or a batch that another command began."""

from pathlib import Path
from typing import NamedTuple

from csm_lab.inputs.inventory import load_inventory
from csm_lab.lab import collection
from csm_lab.lab.layout import Layout
from csm_lab.lab.trust import trusted_layout
from csm_lab.launcher.protocol import HostStatus, Stop, Watch
from csm_lab.launcher.remote import on_each
from csm_lab.live.tail import NodeView
from csm_lab.live.text import warn
from csm_lab.runs.manifest import (
    BATCH_FILE,
    BaseManifest,
    Manifest,
    read_batch_manifest,
    read_manifest,
    save,
)
from csm_lab.runs.timeline import Timeline
from sdr_node.errors import InputError, RunError
from sdr_node.roles import ProcessId


class BegunRun(NamedTuple):
    run_dir: Path
    layout: Layout
    manifest: BaseManifest

    @classmethod
    def open(cls, run_dir: Path, inventory: Path | None) -> "BegunRun":
        """With `inventory`, its hosts are reached as that says."""
        layout = trusted_layout(run_dir, load_inventory(inventory) if inventory else None)
        read = read_batch_manifest if (run_dir / BATCH_FILE).exists() else read_manifest
        if not (manifest := read(run_dir)):
            raise InputError(f"{run_dir} has no manifest")
        return cls(run_dir, layout, manifest)

    def status(self) -> tuple[list[str], list[str]]:
        """Why any host was not reached, and lines about the others."""
        from csm_lab.live.view import advice, plain_line

        layout, lines = self.layout, []
        remotes = layout.remotes(self.run_dir)
        found, errors = on_each(remotes, lambda each: each.ask(Watch(each.folder), HostStatus))
        views = [NodeView(node, "no log") for node in range(layout.nodes)]
        for remote, host in found.items():
            for each in host.states:
                state = "running" if each.alive else "finished" if each.finished else "stopped"
                lines.append(f"{remote.title}: {each.name} is {state}")
                lines += [f"  {problem}" for problem in each.problems]
            for view in host.nodes:
                if layout.hosts[ProcessId("node", view.node)] == remote.name:
                    views[view.node] = view
        if isinstance(self.manifest, Manifest):  # a batch's nodes log in its runs' own folders
            scenario = self.manifest.scenario
            lines.append(f"slot {max(view.slot for view in views):,} of {scenario.world.slots:,}")
            lines += [plain_line(scenario, view) for view in views] + advice(views)
        return list(errors.values()), lines

    def stop(self) -> None:
        remotes, names = self.layout.remotes(self.run_dir), [p.name for p in self.layout.hosts]
        if errors := on_each(remotes, lambda r: r.ask(Stop(r.folder, names), HostStatus))[1]:
            reasons = "; ".join(errors.values())
            raise RunError(f"{reasons}. It will stop by itself at its time limit.")

    def collect(self) -> bool:
        """Returns whether the folder now has all that the hosts have."""
        settled = collection.is_settled(self.manifest)
        errors = collection.collect(self.layout, self.run_dir, self.manifest)
        save(self.run_dir, self.manifest)
        if errors and settled and not Timeline(self.run_dir).gaps():
            warn(f"{'; '.join(errors)}. Its logs were all here already.")
            return True
        return not errors
