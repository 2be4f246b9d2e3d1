"""An idle minute beside that of version 0.1.0, which is taken from git. For a trial, give the minutes."""

import compileall
import shutil
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import psutil

from benchmarks import harness
from benchmarks.harness import Figure
from tests.support import ROOT
from tests.support.stack import Stack

RELEASED = "9b37299"
MINUTES = 10
METHOD = f"""
Two `fbsflow up --empty` at the same time, of today's code and of 0.1.0, with every DAG on its schedule. The
processor time of all their processes, PostgreSQL included, is summed for {MINUTES} minutes.
"""


def _start(folder: Path, code: Path) -> Any:
    compileall.compile_dir(code / "plugins", quiet=1)
    folder.mkdir(exist_ok=True)
    return Stack(folder / "home", "--empty", env={"PYTHONPATH": str(code / "plugins")})


def _seconds(stack: Any) -> dict[str, float]:
    """Return each component's processor time so far, with that of its children, also the ended ones."""
    postgres = int((stack.postgres.data / "postmaster.pid").read_text().split()[0])
    used = defaultdict(float, up=sum(psutil.Process(stack.process.pid).cpu_times()[:4]))
    for name, pid in (stack.pids | {"postgres": postgres}).items():
        root = psutil.Process(pid)
        for process in (root, *root.children(recursive=True)):
            with suppress(psutil.NoSuchProcess):
                used[name] += sum(process.cpu_times()[:4])
    return used


def _wait_for_quiet(stacks: list[Any]) -> None:
    """Wait until the runs that a start sets off have ended, and the next minute's are far off."""
    deadline = time.monotonic() + 900
    while any(each.airflow.active_runs() for each in stacks) or not 30 < time.time() % 60 < 50:
        if time.monotonic() > deadline:
            sys.exit("The stacks never became idle.")
        time.sleep(5)


def measure(minutes: int) -> list[Figure]:
    with tempfile.TemporaryDirectory(dir=harness.home(), prefix="stack-") as name, ExitStack() as running:
        folder = Path(name)
        if subprocess.run(["git", "archive", "-o", folder / "released.tar", RELEASED], cwd=ROOT).returncode:
            sys.exit(f"This benchmark needs commit {RELEASED}. Run `git fetch --unshallow`.")
        shutil.unpack_archive(folder / "released.tar", folder / "released")
        stacks = []
        for side, code in (("today", ROOT), ("released", folder / "released")):
            stacks.append(_start(folder / side, code))
            running.callback(stacks[-1].stop)
            stacks[-1].wait_for("Ctrl-C stops everything")
        _wait_for_quiet(stacks)
        before = list(map(_seconds, stacks))
        time.sleep(minutes * 60)
        today, released = (
            {part: (seconds - earlier[part]) / minutes for part, seconds in _seconds(stack).items()}
            for stack, earlier in zip(stacks, before, strict=True)
        )
    for part in today:
        print(f"{part:<16}{today[part]:6.2f} s, in 0.1.0 {released[part]:6.2f} s")
    ours, theirs = sum(today.values()), sum(released.values())
    return [
        Figure("An idle minute", ours, "s"),
        Figure("An idle minute, against 0.1.0", ours / theirs, "times", at_most=1),
    ]


if __name__ == "__main__":
    if sys.argv[1:]:
        harness.show(measure(int(sys.argv[1])))
    else:
        harness.record("idle", "An idle minute", METHOD, measure(MINUTES))
