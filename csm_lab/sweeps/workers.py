"""Where cells are run: on this machine's cores, or on a Dask cluster."""

import multiprocessing
import os
import signal
import subprocess
import threading
from collections import deque
from collections.abc import Generator
from concurrent import futures
from dataclasses import dataclass
from threading import Event as Flag

import msgspec

from csm_lab.launcher.processes import python_command
from csm_lab.sweeps.cell import LOADED_VERSION, OUTCOME_MARK, Cell, Outcome, check_version, run_cell
from sdr_node.errors import InputError, RunError
from sdr_node.process.stopping import POLL_S

Orders = dict[str, bytes]
Results = Generator[tuple[str, Outcome], None, None]


@dataclass(frozen=True)
class Workers:
    count: int | None = None  # of processes; None for every core
    scheduler: str | None = None

    def run(self, orders: Orders, stop: Flag) -> Results:
        if self.scheduler:
            return _on_cluster(self.scheduler, orders, stop)
        return _on_cores(self.count or _cores(), orders, stop)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _on_cores(count: int, orders: Orders, stop: Flag) -> Results:
    """Each process is a pool of its own, so one that dies takes only its own cell with it."""
    waiting = deque(orders)
    running: dict[futures.Future[bytes], tuple[str, futures.Executor]] = {}
    others = set(multiprocessing.active_children())

    def hand_out(pool: futures.Executor | None) -> None:
        if waiting:
            spawn = multiprocessing.get_context("spawn")
            pool = pool or futures.ProcessPoolExecutor(1, spawn, _follow_parent)
            key = waiting.popleft()
            running[pool.submit(run_cell, orders[key])] = key, pool
        elif pool:
            pool.shutdown()

    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        for _ in range(count):
            hand_out(None)
        while running and not stop.is_set():
            for future in futures.wait(running, POLL_S, futures.FIRST_COMPLETED).done:
                key, pool = running.pop(future)
                hand_out(None if future.exception() else pool)
                if not (future.exception() and stop.is_set()):
                    yield key, _outcome(future)
    finally:
        for child in set(multiprocessing.active_children()) - others:
            child.kill()


def _follow_parent() -> None:
    def wait() -> None:
        parent = multiprocessing.parent_process()
        assert parent
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()


def _on_cluster(address: str, orders: Orders, stop: Flag) -> Results:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask; run: pip install distributed") from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        pool = client.get_executor(pure=False)
        running = {
            pool.submit(_run_if_alike, LOADED_VERSION, order): key for key, order in orders.items()
        }
        while running and not stop.is_set():
            if client.status != "running":
                raise RunError(f"lost the scheduler at {address}; run it again to go on")
            for future in futures.wait(running, POLL_S).done:
                if client.status == "running":
                    yield running.pop(future), _outcome(future)


def _run_if_alike(version: str, order: bytes) -> bytes:
    """A user's policy gets a process of its own, since a worker's threads share their modules."""
    check_version(version)
    cell = msgspec.json.decode(order, type=Cell)
    if not any(policy.folder for policy in cell.scenario.policies):
        return run_cell(order)
    (command, environment), pipe = python_command(Cell.__module__), subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment) as process:
        assert process.stdin and process.stdout
        process.stdin.write(order + b"\n")
        process.stdin.flush()
        for line in process.stdout:
            if line.startswith(OUTCOME_MARK.encode()):
                return bytes.fromhex(line[len(OUTCOME_MARK) :].decode())
    raise RunError("its process died")


def _outcome(future: "futures.Future[bytes]") -> Outcome:
    try:
        return msgspec.json.decode(future.result(), type=Outcome)
    except futures.BrokenExecutor:
        return Outcome(error="its process died")
    except RunError as error:
        return Outcome(error=str(error))
    except Exception as error:
        return Outcome(error=f"{type(error).__name__}: {error}")
