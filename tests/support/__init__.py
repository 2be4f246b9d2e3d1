import time
from pathlib import Path

ROOT = Path(__file__).absolute().parents[2]
CASES = ROOT / "tests" / "cases"


def eventually(look, timeout=20, every=0.05):
    """Wait until `look` gives something true, and return that."""
    deadline = time.monotonic() + timeout
    while not (found := look()):
        assert time.monotonic() < deadline, f"still {found!r} after {timeout} s"
        time.sleep(every)
    return found
