import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from tests.chaos import mutant, run, wall_clock
from tests.chaos.faults import kills_in

parser = argparse.ArgumentParser(prog="python -m tests.chaos")
parser.add_argument("--faults", type=int, default=200, help="at least this many for each seed")
parser.add_argument("--seed", type=int, nargs="+", default=[1])
parser.add_argument("--mutant", action="store_true", help="run a build with four bugs, and expect their harm")
options = parser.parse_args()

if not wall_clock.is_ours():
    with tempfile.TemporaryDirectory(prefix="fbsflow-clock-") as place:
        sys.exit(
            subprocess.call(
                sys.orig_argv, executable=sys.executable, env=os.environ | wall_clock.build(Path(place))
            )
        )

began, night = time.monotonic(), wall_clock.last_end_of_summer_time()
expected = list(mutant.HARM.values()) if options.mutant else []


def say(text):
    print(f"{time.monotonic() - began:4.0f} s  {text}", flush=True)


def run_one(seed):
    folder = Path(tempfile.mkdtemp(prefix="fbsflow-chaos-"))
    say(f"Seed {seed}: starting the stack in {folder}")
    wall_clock.set_to(night - 15 * 60)
    stack = run.start(folder / "home", mutant.build(folder / "mutant") if options.mutant else None)
    try:
        stack.wait_for("Ctrl-C stops everything")
        report = run.run(stack, seed=seed, faults=options.faults, say=say, night=night, expected=expected)
    finally:
        stack.stop()
    print(*report.differences, sep="\n")
    if missed := run.not_among(report.differences, expected):
        sys.exit(f"The comparison did not find: {', '.join(missed)}. The logs and data are in {folder}.")
    if report.differences and not options.mutant:
        sys.exit(f"{len(report.differences)} differences. The logs and data are in {folder}.")
    shutil.rmtree(folder)
    say(f"Seed {seed} passed: {report.faults.total()} faults, {kills_in(report.faults)} kills or crashes")
    return report


reports = [run_one(seed) for seed in options.seed]
work, faults = (sum((getattr(each, name) for each in reports), Counter()) for name in ("work", "faults"))
for title, counts in (("pieces of work", work), ("faults", faults)):
    print(f"\n{counts.total()} {title}:", *(f"{n:6}  {name}" for name, n in sorted(counts.items())), sep="\n")
print(f"\n{kills_in(faults)} of the faults were kills or crashes.")
say("The harm of every mutant was found." if options.mutant else "Nothing was lost, doubled or leaked.")
