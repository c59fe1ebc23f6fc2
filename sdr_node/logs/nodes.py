"""The logs in a run's nodes/ folder."""

from pathlib import Path

import msgspec

from sdr_node.errors import InputError, RunError
from sdr_node.logs.events import RadioInfo
from sdr_node.logs.file import LogReader, LogWriter, unused_path
from sdr_node.policy_loader import PolicySpec
from sdr_node.process.provenance import Provenance


class NodeHeader(msgspec.Struct, frozen=True):
    node: int
    channels: int
    policy: PolicySpec
    seed: int
    radio: RadioInfo = msgspec.field(name="network")
    provenance: Provenance


class _Belonging(msgspec.Struct):
    """The part of a header that every version has, so that a node needs no migration."""

    network: RadioInfo


def node_logs(run_dir: Path) -> list[Path]:
    return sorted((run_dir / "nodes").glob("node-*.log"))


def create_node_log(run_dir: Path, header: NodeHeader, record_bytes: int) -> LogWriter:
    """Start a new file for this process. Those from before a restart stay as they are."""
    try:
        for path in node_logs(run_dir)[:1]:
            other = LogReader(path).header(_Belonging)
            if other and other.network.run_id != header.radio.run_id:
                raise InputError(f"{run_dir} holds the logs of another run; choose a new folder")
        (run_dir / "nodes").mkdir(parents=True, exist_ok=True)
        return LogWriter(unused_path(run_dir / "nodes", header.node, ".log"), header, record_bytes)
    except OSError as error:
        raise RunError(f"cannot start a log in {run_dir}: {error.strerror}") from None
