"""Freeze a radio's processes now and then, as a busy host does, for a bench in real time."""

import contextlib
import signal
import threading
import time
from collections.abc import Iterator

from channel_emulator.iq.spec import Air, pause_gaps_s
from csm_lab.launcher.executors import LocalExecutor
from sdr_node.roles import RadioId


@contextlib.contextmanager
def pausing(air: Air, seed: int, radios: list[RadioId], local: LocalExecutor) -> Iterator[None]:
    done = threading.Event()

    def pause(number: int, radio: RadioId) -> None:
        children = [local.supervisors[each] for each in radio.processes]
        gaps_s = pause_gaps_s(air, seed, number)
        while not done.wait(next(gaps_s)):
            for child in children:
                child.send_signal(signal.SIGSTOP)
            time.sleep(air.pause_s)
            for child in children:
                child.send_signal(signal.SIGCONT)

    wanted = radios if air.real_time and air.pause_s else []
    threads = [threading.Thread(target=pause, args=each) for each in enumerate(wanted)]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        done.set()
        for thread in threads:
            thread.join()
