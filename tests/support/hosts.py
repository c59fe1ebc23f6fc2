"""A lab of network namespaces, each host with a real sshd.

The operator's namespace has two bridges: one for ssh and ZeroMQ, and one that stands for the cables
to the radios, which stay in when a host is cut off.
"""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from sdr_node.process.provenance import ROOT

from tests.support.processes import COMMAND, NO_REPORTS, csm_mab, wait_for

OPERATOR, CABLES = "10.77.0.1", "10.78.0.1"
#: Its disk has 1 MB.
SMALL = "c"
HOSTS = {"a": "10.77.0.2", "b": "10.77.0.3", SMALL: "10.77.0.4"}


def ip(*words):
    subprocess.run(["ip", *words], check=True, capture_output=True)


class Lab:
    def __init__(self, folder):
        if not (
            shutil.which("ip") and shutil.which("sshd", path="/usr/sbin") and os.geteuid() == 0
        ):
            pytest.skip("needs root, iproute2 and openssh-server")
        self.folder, self._prefix = folder, f"csm{os.getpid()}-"
        self._spaces, self._daemons = [], {}
        try:
            self._add_space("op")
        except subprocess.CalledProcessError as error:
            pytest.skip(f"cannot make a network namespace: {error.stderr.decode()}")
        self.ssh = ["ssh", "-F", str(folder / "ssh_config")]
        self.command = [*self.inside("op"), *COMMAND]
        self.no_reports = [*self.inside("op"), *NO_REPORTS]
        # Awkward on purpose: nothing in these may be taken for shell syntax.
        self.program = folder / "csm mab;$(touch owned)"
        self.disks = {host: folder / f"{host}'s disk; `touch owned`" for host in HOSTS}

    def build(self):
        folder = self.folder
        line = shlex.join(["env", f"PYTHONPATH={ROOT}", *COMMAND])  # the copy under test
        self.program.write_text(f'#!/bin/sh\necho "a chatty login"\nexec {line} "$@"\n')
        self.program.chmod(0o755)
        for key in "host_key", "key":
            subprocess.run(
                ["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", folder / key], check=True
            )
        (folder / "ssh_config").write_text(
            "".join(f"Host {host}\nHostName {address}\n" for host, address in HOSTS.items())
            + f"Host *\nIdentityFile {folder}/key\nUserKnownHostsFile {folder}/known\n"
            "StrictHostKeyChecking accept-new\nLogLevel ERROR\nKexAlgorithms curve25519-sha256\n"
        )
        os.makedirs("/run/sshd", exist_ok=True)
        for bridge, address in ("lan", OPERATOR), ("cables", CABLES):
            self._ip("op", "link", "add", bridge, "type", "bridge")
            self._ip("op", "addr", "add", f"{address}/24", "dev", bridge)
            self._ip("op", "link", "set", bridge, "up")
        for host, address in HOSTS.items():
            self._add_space(host)
            for bridge, own in ("lan", address), ("cables", address.replace(".77.", ".78.")):
                end = f"{bridge}-{host}"
                peer = ["peer", "name", bridge, "netns", self._prefix + host]
                self._ip("op", "link", "add", end, "type", "veth", *peer)
                self._ip("op", "link", "set", end, "master", bridge, "up")
                self._ip(host, "addr", "add", f"{own}/24", "dev", bridge)
                self._ip(host, "link", "set", bridge, "up")
            self._start_sshd(host, address)
        for host in HOSTS:
            wait_for(lambda host=host: self.on(host, "true").returncode == 0)

    def close(self):
        for space in self._spaces:
            for process in self._processes(space):  # all descend from what was started here
                process.kill()
            ip("netns", "delete", self._prefix + space)
        for daemon in self._daemons.values():
            daemon.wait()

    def inside(self, space):
        return ["ip", "netns", "exec", self._prefix + space]

    def on(self, host, *words):
        line = [*self.inside("op"), *self.ssh, host, shlex.join(map(str, words))]
        return subprocess.run(line, capture_output=True, text=True, check=False)

    def csm_mab(self, *arguments, report=False):
        return csm_mab(*arguments, command=self.command if report else self.no_reports)

    def connect(self, host, up):
        self._ip("op", "link", "set", f"lan-{host}", "up" if up else "down")

    def disk_of(self, host):
        """A way in that needs no ssh, for a test that waits on a log."""
        return Path(f"/proc/{self._daemons[host].pid}/root{self.disks[host]}")

    def running(self, host):
        """The product's processes on a host, by module and name."""
        found = {}
        for process in self._processes(host):
            try:
                line = process.cmdline()
            except psutil.Error:
                continue
            if line[:1] == [sys.executable]:
                found[line[line.index("-m") + 1], line[-1]] = process
        return found

    def _processes(self, space):
        listing = subprocess.run(["ip", "netns", "pids", self._prefix + space], capture_output=True)
        pids = set(map(int, listing.stdout.split()))
        return [process for process in psutil.process_iter() if process.pid in pids]

    def _add_space(self, space):
        ip("netns", "add", self._prefix + space)
        self._spaces.append(space)
        self._ip(space, "link", "set", "lo", "up")

    def _ip(self, space, *words):
        ip("-n", self._prefix + space, *words)

    def _start_sshd(self, host, address):
        """Each disk is mounted for its host alone, so the operator cannot read it but by ssh."""
        self.disks[host].mkdir()
        options = {
            "ListenAddress": address,
            "HostKey": self.folder / "host_key",
            "AuthorizedKeysFile": self.folder / "key.pub",
            "StrictModes": "no",
            "PidFile": "none",
            "SetEnv": f"HOME={self.folder}",
        }
        sshd = [
            "/usr/sbin/sshd",
            "-D",
            "-f",
            "/dev/null",
            *(f"-o{k}={v}" for k, v in options.items()),
        ]
        script = f'mount -t tmpfs -o size={"1m" if host == SMALL else "64m"} disk "$0" && exec "$@"'
        line = [*self.inside(host), "sh", "-c", script, self.disks[host], *sshd]
        self._daemons[host] = subprocess.Popen(line)
