"""Tests against the servers that a municipality has. Run them with `make servers`.

Each test starts its server itself, on loopback. A missing program fails the test, and never skips it.
"""

import os
import shutil
import subprocess
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil
import pytest

from fbsflow import _free_ports
from tests.support import eventually


def program(name):
    """Return the program's path. Servers are often in an `sbin` folder that is not on the PATH."""
    found = shutil.which(name, path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin", "/sbin"]))
    if not found:
        pytest.fail(f"{name} is not installed. .ci/install names its package.", pytrace=False)
    return found


@dataclass
class Server:
    process: psutil.Popen
    ports: list[int]
    output: Path

    @property
    def port(self):
        return self.ports[0]

    @property
    def log(self):
        """What it has written to standard output and standard error."""
        return self.output.read_text(errors="replace")

    def family(self):
        with suppress(psutil.Error):
            return [self.process, *self.process.children(recursive=True)]
        return []

    def addresses(self):
        found = set()
        for process in self.family():
            with suppress(psutil.Error):
                found |= {tuple(each.laddr) for each in process.net_connections() if each.status == "LISTEN"}
        return found

    def is_ready(self):
        return {port for _, port in self.addresses()} >= set(self.ports)

    def stop(self):
        """End it, and all that it has started."""
        family = self.family()
        for process in family:
            with suppress(psutil.Error):
                process.terminate()
        with suppress(psutil.Error):
            self.process.wait(5)
        for process in family:
            with suppress(psutil.Error):
                process.kill()


@contextmanager
def serving(folder, configure, *, ports=1, **popen):
    """Run a server in the foreground, and yield its `Server` once it listens.

    `configure(*ports)` writes the server's configuration and returns its command. It is called again with
    new ports if another program takes one first.
    """
    for attempts_left in reversed(range(_free_ports.ATTEMPTS)):
        chosen = []
        while len(chosen) < ports:
            chosen.append(_free_ports.pick(avoid=chosen))
        command, output = list(map(str, configure(*chosen))), folder / f"server-{chosen[0]}.log"
        with output.open("ab") as log:
            process = psutil.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, **popen)
        server = Server(process, chosen, output)
        try:
            eventually(lambda at=server: at.is_ready() or at.process.poll() is not None, 60)
            if server.is_ready():
                assert all(host.startswith("127.") or host == "::1" for host, _ in server.addresses())
                yield server
                return
        finally:
            server.stop()
        if not attempts_left or all(map(_free_ports.is_free, chosen)):
            pytest.fail(f"{command[0]} did not start:\n{server.log}", pytrace=False)
