"""The faults. Only processes of our own stack are killed, each by its id."""

import time
from collections import Counter
from contextlib import suppress

import psutil

_KILLS = ("task", "task", "task", "worker", "gateway", "gateway", "scheduler", "postgres")


class Faults:
    def __init__(self, stack, random):
        self.stack, self.random = stack, random
        self._planned, self._killed = Counter(), Counter()
        known = stack.sandbox.trouble_kinds()
        self._troubles = [(target, kind) for target in sorted(known) for kind in sorted(known[target])]
        self._deck = []

    @property
    def happened(self):
        """A trouble counts once the sandbox has had it, not when it is planned."""
        return self._killed + (self._planned - self._pending())

    def begin(self):
        """A lost answer is the fault that doubles things, so even the shortest run has it everywhere."""
        for target, kind in self._troubles:
            if kind in ("drop", "repeat"):
                self._plan(target, kind)

    def trouble(self):
        busy = {name.split()[0] for name in self._pending()}
        if free := [each for each in self._troubles if each[0] not in busy]:
            self._plan(*self.random.choice(free))

    def kill(self):
        """Dealt from a shuffled deck, so that each kind comes round."""
        self._deck = self._deck or self.random.sample(_KILLS, len(_KILLS))
        victim = self._deck[-1]
        with suppress(psutil.NoSuchProcess):
            if getattr(self, f"_kill_{victim}")():
                self._killed[f"kill {self._deck.pop()}"] += 1

    @property
    def has_killed_each_kind(self):
        return len(self._killed) == len(set(_KILLS))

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
        process = psutil.Process(self.stack.pids[name])
        return [process, *process.children(recursive=True)]

    def _in_mid_call(self):
        """By worker, the task processes that have a connection to the sandbox, just after it took a call."""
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
        """Without a checkpoint, so that it starts with crash recovery."""
        self.stack.postgres.stop("immediate")
        self.stack.postgres.start()
        self.stack.reconnect()
        return True


def _kill(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    return bool(processes)
