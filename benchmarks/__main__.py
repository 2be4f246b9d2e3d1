"""Runs every benchmark, or those named, and writes the performance page again."""

import subprocess
import sys
from pathlib import Path

from benchmarks import page


def main() -> None:
    files = sorted(Path(__file__).parent.glob("[a-z]*.py"))
    every = [file.stem for file in files if "__main__" in file.read_text() and file.stem != "page"]
    failed = []
    for name in sys.argv[1:] or every:
        print(f"== {name}", flush=True)
        if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], timeout=3600).returncode:
            failed.append(name)
    page.write()
    sys.exit(f"Failed, or missed a target: {', '.join(failed)}" if failed else 0)


main()
