"""A throwaway host: a network namespace that has only loopback, and a small disk of its own."""

import contextlib
import os
import shutil
import subprocess
from pathlib import Path

import psutil
import pytest

from tests.support.processes import COMMAND, alive


class Host(contextlib.AbstractContextManager):
    def __init__(self, folder):
        if os.geteuid() or not all(map(shutil.which, ["ip", "ss", "iio_attr"])):
            pytest.skip("needs root, iproute2 and libiio-utils")
        #: As its own processes name it.
        self.disk = folder / "disk"
        self.disk.mkdir()
        script = (
            'mount -t tmpfs -o size=16m disk "$0" && ip link set lo up && '
            # So that each other loopback address is there only while it is plugged in.
            "ip address add 127.0.0.1/32 dev lo && ip address del 127.0.0.1/8 dev lo && "
            "echo up && exec cat"
        )
        line, pipe = ["unshare", "--net", "--mount", "sh", "-c", script, self.disk], subprocess.PIPE
        self._holder = subprocess.Popen(line, stdin=pipe, stdout=pipe)
        assert self._holder.stdout.readline() == b"up\n"
        self._space = os.readlink(f"/proc/{self._holder.pid}/ns/mnt")
        self._enter = ["nsenter", "--target", self._holder.pid, "--net", "--mount"]
        self._enter.append(f"--wd={Path.cwd()}")
        self._started = []

    def __exit__(self, *_):
        for process in self.processes():  # all descend from what was started here
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        for process in self._started:
            process.wait()
        self._holder.communicate()

    def seen_from_outside(self, path):
        return Path(f"/proc/{self._holder.pid}/root{path}")

    def start(self, arguments, output, **environment):
        """`csm-mab`, with all that it prints going to the file `output`."""
        with output.open("a") as file:
            process = subprocess.Popen(
                list(map(str, [*self._enter, *COMMAND, *arguments])),
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
                env=os.environ | environment,
            )
        self._started.append(process)
        return process

    def do(self, *words):
        line = list(map(str, [*self._enter, *words]))
        return subprocess.run(line, capture_output=True, text=True, check=True).stdout

    def processes(self):
        found = []
        for pid in set(psutil.pids()) - {self._holder.pid}:
            with contextlib.suppress(OSError, psutil.Error):
                if os.readlink(f"/proc/{pid}/ns/mnt") == self._space:
                    found.append(psutil.Process(pid))
        return list(filter(alive, found))

    def fill_disk(self):
        filler = self.seen_from_outside(self.disk / "filler")
        with contextlib.suppress(OSError), filler.open("ab", buffering=0) as file:
            while True:
                file.write(bytes(1 << 20))

    def free_disk(self):
        self.seen_from_outside(self.disk / "filler").unlink(missing_ok=True)

    def plug(self, address, plugged, rebooted=False):
        """With no address, connections to a device go quiet and new ones fail, as with no cable."""
        with contextlib.suppress(subprocess.CalledProcessError):  # it is so already
            self.do("ip", "address", "add" if plugged else "del", f"{address}/32", "dev", "lo")
        if rebooted:  # so it has forgotten its clients
            self.do("ss", "-tK", "src", address)

    def cut(self, process):
        """Reset its TCP connections. Returns whether it had any."""
        try:
            ports = [each.laddr.port for each in process.net_connections("tcp") if each.raddr]
        except psutil.Error:
            return False
        return bool("".join(self.do("ss", "-tHK", "sport", f"= :{port}") for port in ports))
