import argparse
import shutil
import sys
import tempfile
import time
from pathlib import Path

from tests.chaos import mutant, run

parser = argparse.ArgumentParser(prog="python -m tests.chaos")
parser.add_argument("--faults", type=int, default=200, help="at least this many")
parser.add_argument("--seed", type=int, default=1)
parser.add_argument("--mutant", action="store_true", help="take out the outbox's protection, and expect harm")
options = parser.parse_args()

folder, began = Path(tempfile.mkdtemp(prefix="fbsflow-chaos-")), time.monotonic()


def say(text):
    print(f"{time.monotonic() - began:4.0f} s  {text}", flush=True)


say(f"Starting the stack in {folder}")
stack = run.start(folder / "home", mutant.build(folder / "mutant") if options.mutant else None)
try:
    stack.wait_for("Ctrl-C stops everything")
    report = run.run(stack, seed=options.seed, faults=options.faults, say=say)
finally:
    stack.stop()

for title, counts in (("pieces of work", report.work), ("faults", report.faults)):
    print(f"\n{counts.total()} {title}:", *(f"{n:6}  {name}" for name, n in sorted(counts.items())), sep="\n")
print("", *report.differences, sep="\n")
say(f"{len(report.differences)} differences" if report.differences else "Nothing was lost or doubled.")
if bool(report.differences) != options.mutant:
    sys.exit("The mutant was not caught." if options.mutant else f"The logs and data are kept in {folder}.")
shutil.rmtree(folder)
