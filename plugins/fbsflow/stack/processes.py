"""Runs the stack's processes, restarts one that dies, and leaves none behind."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from fbsflow.errors import SetupError

_GRACE_SECONDS = 6
_FAILED_STARTS = 3
# A component that has worked gets more tries, since it may only be waiting for the database to come back.
_FAILED_RESTARTS = 30
# A component that has run for this long had started, whatever ended it later.
_STARTED_SECONDS = 60
_LOG_BYTES = 20_000_000


@dataclass(frozen=True)
class Component:
    """A program that the stack runs, with its command and environment."""

    name: str
    command: Sequence[str]
    env: Mapping[str, str]


def python_module(*arguments: str) -> list[str]:
    """Return the command that runs a module with this Python."""
    return [sys.executable, "-m", *arguments]


class Processes:
    """Starts, watches and stops the components.

    Each leads a session of its own, by which its children are found. The ids are kept in `processes.json`,
    so that the next start can end what a crash left running.
    """

    def __init__(self, home: Path, say: Callable[[str], None]) -> None:
        self._home = home
        self._say = say
        self._record = home / "processes.json"
        self._running: dict[str, tuple[Component, subprocess.Popen[bytes]]] = {}
        self._have_worked: set[str] = set()
        self._failed_starts: dict[str, int] = {}
        self._started_at: dict[str, float] = {}

    def end_leftovers(self) -> None:
        """End the processes that an earlier, crashed start left running."""
        with suppress(OSError, ValueError):
            if self._end(list(json.loads(self._record.read_text()).values())):
                self._say("Stopped what an earlier start had left running.")

    def stop(self) -> None:
        """End all components, and every process that they have started."""
        # Those that run tasks go first, while there is still a server to report to.
        pids = {name: process.pid for name, (_, process) in self._running.items()}
        self._end([pid for name, pid in pids.items() if name.startswith(("scheduler", "worker"))])
        self._end(list(pids.values()))
        self._record.unlink(missing_ok=True)
        self._running.clear()
        self._failed_starts.clear()

    def listening(self) -> set[int]:
        """Return the ports on which our own processes listen."""
        found: set[int] = set()
        for process in self._members([process.pid for _, process in self._running.values()]):
            with suppress(psutil.Error):
                found |= {each.laddr.port for each in process.net_connections() if each.status == "LISTEN"}
        return found

    def log_of(self, name: str) -> Path:
        return self._home / "logs" / f"{name}.log"

    def start(self, component: Component) -> None:
        """Start a component in a session of its own, with its output in its log file."""
        log = self.log_of(component.name)
        log.parent.mkdir(exist_ok=True)
        with log.open("ab") as output:
            process = subprocess.Popen(
                component.command,
                env=component.env,
                cwd=self._home,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        self._running[component.name] = component, process
        self._started_at[component.name] = time.monotonic()
        draft = self._record.with_suffix(".draft")
        draft.write_text(json.dumps({name: each.pid for name, (_, each) in self._running.items()}))
        draft.replace(self._record)

    def finish(self, name: str, timeout: float = 600) -> None:
        """Wait for a component that does one job and ends. Raise a SetupError if it fails."""
        try:
            failed = self._running[name][1].wait(timeout)
        except subprocess.TimeoutExpired:
            failed = True
        if failed:
            raise self._failure(name)
        del self._running[name]

    def watch(self) -> None:
        """Restart the components that have ended. Raise an error if one keeps failing as it starts."""
        for name, (component, process) in list(self._running.items()):
            self._trim_log(name)
            if process.poll() is None:
                continue
            has_worked = time.monotonic() - self._started_at[name] >= _STARTED_SECONDS
            if has_worked:
                self._have_worked.add(name)
            failed = process.returncode > 0 and not has_worked
            self._failed_starts[name] = self._failed_starts.get(name, 0) + 1 if failed else 0
            if self._failed_starts[name] >= (
                _FAILED_RESTARTS if name in self._have_worked else _FAILED_STARTS
            ):
                raise self._failure(name)
            self._say(f"The {name} stopped, and is started again. See {self.log_of(name)}.")
            self._end([process.pid], grace=0)
            self.start(component)

    def wait_until(self, ready: Callable[[], object], what: str, timeout: float = 300) -> None:
        """Wait until `ready` returns something true, and restart the components that end meanwhile."""
        deadline = time.monotonic() + timeout
        while not ready():
            if time.monotonic() > deadline:
                raise SetupError(f"Gave up waiting for {what} after {timeout:.0f} s. See {self._home}/logs.")
            self.watch()
            time.sleep(0.3)

    def _failure(self, name: str) -> SetupError:
        """Return the error for a failed component, with the last line of its log."""
        last_lines = self.log_of(name).read_text(errors="replace").strip().splitlines()[-1:]
        return SetupError(f"The {name} failed: {' '.join(last_lines)[:300]} See {self.log_of(name)}.")

    def _trim_log(self, name: str) -> None:
        """Move a large log's content to a second file. The component appends, so it need not restart."""
        log = self.log_of(name)
        with suppress(OSError):
            if log.stat().st_size > _LOG_BYTES:
                log.with_suffix(".log.1").write_bytes(log.read_bytes())
                os.truncate(log, 0)

    def _end(self, sessions: list[int], grace: float = _GRACE_SECONDS) -> bool:
        """End the processes of these sessions, gently at first. Return False if none was running."""
        found = self._members(sessions)
        for process in found:
            if process.pid in sessions:
                with suppress(psutil.Error):
                    process.terminate()
        deadline = time.monotonic() + grace
        while left := self._members(sessions):
            if time.monotonic() >= deadline or not any(process.pid in sessions for process in left):
                for process in left:
                    with suppress(psutil.Error):
                        process.kill()
            time.sleep(0.1)
        return bool(found)

    def _members(self, sessions: list[int]) -> list[psutil.Process]:
        """Return our running processes in these sessions."""
        members = []
        for process in psutil.process_iter() if sessions else ():
            with suppress(OSError, psutil.Error):
                if os.getsid(process.pid) in sessions and self._is_ours(process):
                    members.append(process)
        return members

    def _is_ours(self, process: psutil.Process) -> bool:
        """Return whether a process belongs to this stack. A recorded id may be another program's by now."""
        if process.status() == psutil.STATUS_ZOMBIE:
            return False
        try:
            return Path(process.cwd()).is_relative_to(self._home)
        except psutil.AccessDenied:
            # Airflow's task supervisors hide their /proc entries, even from their own user.
            return process.uids().real == os.getuid() and process.name().startswith("airflow")
