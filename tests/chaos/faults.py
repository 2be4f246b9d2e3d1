"""The faults. Only processes of our own stack are killed, each by its id."""

import os
import subprocess
import time
from collections import Counter
from contextlib import suppress
from itertools import groupby
from operator import itemgetter

import psutil
import psycopg
import pytest

from fbsflow.errors import SetupError
from tests.chaos import wall_clock

_KILLS = ("task", "task", "task", "worker", "gateway", "gateway", "scheduler", "postgres")
_FULL_DISKS = {"postgres": ["postgres"], "workers": ["worker-1", "worker-2", "gateway"]}
_LONGEST_REST_SECONDS = 8
KILL_SHARE = 0.08
"""At least this share of the faults are kills or crashes, so 2,000 faults have 160."""


def kills_in(happened):
    return sum(count for name, count in happened.items() if name.startswith("kill "))


class Faults:
    def __init__(self, stack, random):
        self.stack, self.random = stack, random
        self._planned, self._caused = Counter(), Counter()
        known = stack.sandbox.trouble_kinds()
        self._troubles = [(target, kind) for target in sorted(known) for kind in sorted(known[target])]
        self._deck, self._rests_until = [], {}
        self._machine = [f"full disk {name}" for name in _FULL_DISKS] + [
            "clock set back"
        ] * wall_clock.is_ours()

    @property
    def happened(self):
        """The faults so far, by kind. A trouble counts once it has happened, not when it is planned."""
        return self._caused + (self._planned - self._pending())

    def begin(self):
        """Plan a lost answer at every service. That fault doubles things, so every run has it."""
        for target, kind in self._troubles:
            if kind in ("drop", "repeat"):
                self._plan(target, kind)

    def trouble(self):
        """Plan a trouble at each service that has none. Each rests in between, so work also gets through."""
        now = time.monotonic()
        for name in self._pending():
            self._rests_until[name.split()[0]] = now + self.random.uniform(0.1, _LONGEST_REST_SECONDS)
        for target, troubles in groupby(self._troubles, itemgetter(0)):
            if self._rests_until.get(target, 0) < now:
                self._plan(*self.random.choice(list(troubles)))

    def kill(self):
        """Kill a process, or cause a fault of the machine. A shuffled deck gives each kind its turn."""
        if not self._deck:
            cards = [f"kill {victim}" for victim in _KILLS]
            # The first deck has every fault of the machine. They stall the work, so later decks have one.
            cards += [self.random.choice(self._machine)] if self._caused else self._machine
            self._deck = self.random.sample(cards, len(cards))
        kind, _, victim = self._deck[-1].rpartition(" ")
        with suppress(psutil.NoSuchProcess):
            if kind == "full disk":
                self._fill_disk(victim)
            elif kind == "clock set":
                self._set_clock_back()
            elif not getattr(self, f"_kill_{victim}")():
                return
            self._caused[self._deck.pop()] += 1

    def note(self, fault):
        self._caused[fault] += 1

    @property
    def has_killed_each_kind(self):
        return self._caused.keys() >= {*self._machine, *(f"kill {victim}" for victim in _KILLS)}

    def end(self):
        self._planned -= self._pending()
        self.stack.sandbox.troubles.clear()

    def _plan(self, target, kind):
        self.stack.sandbox.troubles.plan(target, kind)
        self._planned[f"{target} {kind}"] += 1

    def _pending(self):
        rows = self.stack.sandbox.state.run("SELECT target, kind FROM troubles WHERE times")
        return Counter(f"{row['target']} {row['kind']}" for row in rows)

    def _component(self, name):
        if name == "postgres":
            process = psutil.Process(
                int((self.stack.postgres.data / "postmaster.pid").read_text().split()[0])
            )
        else:
            process = psutil.Process(self.stack.pids[name])
        return [process, *process.children(recursive=True)]

    def _in_mid_call(self):
        """Wait for a call to the sandbox, and return the task processes connected to it, by worker."""
        sandbox, deadline = self.stack.sandbox, time.monotonic() + 2
        newest = "SELECT max(rowid) FROM calls"
        before = sandbox.state.run(newest)[0][0]
        while sandbox.state.run(newest)[0][0] == before and time.monotonic() < deadline:
            time.sleep(0.005)
        ports = set(vars(sandbox.ports).values())
        found = {}
        for worker in ("worker-1", "worker-2"):
            for process in self._component(worker):
                with suppress(psutil.Error):
                    if any(each.raddr and each.raddr.port in ports for each in process.net_connections()):
                        found.setdefault(worker, []).append(process)
        return found

    def _kill_task(self):
        return _kill([process for tasks in self._in_mid_call().values() for process in tasks])

    def _kill_worker(self):
        busy = sorted(self._in_mid_call())
        return busy and _kill(self._component(self.random.choice(busy)))

    def _kill_gateway(self):
        return _kill(self._component("gateway"))

    def _kill_scheduler(self):
        return _kill(self._component("scheduler"))

    def _kill_postgres(self):
        """Stop PostgreSQL without a checkpoint, so that it starts again with crash recovery."""
        with suppress(SetupError):  # It may have just stopped by itself.
            self.stack.postgres.stop("immediate")
        self.stack.postgres.start()
        self.stack.reconnect()
        return True

    def _fill_disk(self, name):
        """Make every write to a file fail for some seconds, by a file size limit of zero.

        PostgreSQL and Python both treat that as they treat a full disk, and it needs no disk of its own.
        """

        def limit(size):
            # Twice, for a child that was forked meanwhile.
            for component in _FULL_DISKS[name] * 2:
                with suppress(psutil.NoSuchProcess, FileNotFoundError):
                    _limit_files(self._component(component), size)

        self._in_mid_call()
        limit(0)
        if name == "postgres":
            with pytest.raises(psycopg.Error):
                self.stack.db.execute("CREATE TEMPORARY TABLE room AS SELECT 1")
        time.sleep(self.random.uniform(2, 5))
        limit(psutil.RLIM_INFINITY)
        if name == "postgres":
            # It stops when it cannot write its log of changes. An operator makes room and starts it.
            self._kill_postgres()

    def _set_clock_back(self):
        self._in_mid_call()
        wall_clock.move(-self.random.randint(5, 30))
        del self.stack.airflow  # Its token is now from the future.


def _limit_files(processes, size):
    for process in processes:
        # Only a process's own user may set its limits, and as root we run PostgreSQL as another.
        with suppress(psutil.NoSuchProcess):
            user, group = process.uids().real, process.gids().real
            if user == os.getuid():
                process.rlimit(psutil.RLIMIT_FSIZE, (size, psutil.RLIM_INFINITY))
            else:
                command = ["prlimit", f"--pid={process.pid}", f"--fsize={size}:"]
                done = subprocess.run(command, user=user, group=group, capture_output=True)
                assert done.returncode == 0 or not process.is_running(), done.stderr


def _kill(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    return bool(processes)
