"""The zmq engine against a bare ROUTER/DEALER barrier that trades one message per node and slot."""

import multiprocessing
import tempfile
import time
from pathlib import Path

import zmq

import csm_lab

BARRIER_S = 5.0


def echo(address):
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.connect(address)
        socket.send(b"act")
        while socket.recv():
            socket.send(b"act")


def barrier_rate(nodes):
    """Slots a second, with the start of the processes left out."""
    with zmq.Context() as context, context.socket(zmq.ROUTER) as socket:
        address = f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}"
        spawn = multiprocessing.get_context("spawn")
        workers = [spawn.Process(target=echo, args=(address,)) for _ in range(nodes)]
        for worker in workers:
            worker.start()
        peers = [socket.recv_multipart()[0] for _ in workers]
        slots, began = 0, time.perf_counter()
        while (elapsed := time.perf_counter() - began) < BARRIER_S:
            for peer in peers:
                socket.send_multipart([peer, b"outcome"])
            for _ in peers:
                socket.recv_multipart()
            slots += 1
        for peer in peers:
            socket.send_multipart([peer, b""])
        for worker in workers:
            worker.join()
    return slots / elapsed


def engine_rate(channels, nodes, policy, slots):
    """Slots a second, with the start of the processes and all logging counted."""
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        csm_lab.run(
            {"channels": channels, "nodes": nodes, "slots": slots}, Path(folder), policy=policy
        )
        return slots / (time.perf_counter() - began)


if __name__ == "__main__":
    for channels, nodes in (10, 7), (25, 25):
        print(f"K={channels} N={nodes}: barrier {(bare := barrier_rate(nodes)):,.0f} slots/s")
        # Only the first trades a message in every slot, as the barrier does.
        for policy, slots in ("selfish-ucb", 150_000 // nodes), ("csm-mab", 100_000):
            engine = engine_rate(channels, nodes, policy, slots)
            print(f"  {policy}: {engine:,.0f} slots/s, ratio {engine / bare:.2f}")
