"""A large file needs memory for our loaners only. Set LARGE_CPR_FILE_MB=1990 to try the stated limit."""

import os
import resource
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.cpr import add_loaner, citizen, file_of, loaner

pytestmark = pytest.mark.slow

MEGABYTES = int(os.environ.get("LARGE_CPR_FILE_MB", "60"))
# Keeping all the persons of 60 MB takes more than this.
MEMORY_CAP = 100_000_000


def write_large(path):
    """Write strangers up to the size, and then Mette."""
    start, *stranger, _ = file_of(citizen("XXXXXXXXX1")).splitlines(keepends=True)
    _, *mette, _ = file_of(citizen(street="Nyvej 5")).splitlines(keepends=True)
    block = b"".join(stranger)
    persons = MEGABYTES * 1_000_000 // len(block)
    with path.open("wb") as file:
        file.write(start)
        file.writelines(block.replace(b"XXXXXXXXX1", b"2%09d" % number) for number in range(persons))
        file.writelines([*mette, b"9" * 13 + b"%08d" % (persons * len(stranger) + len(mette))])
    return persons


def test_a_large_file_is_applied_under_a_memory_cap(db, database_url, tmp_path):
    add_loaner(db)
    path = tmp_path / "delta"
    strangers = write_large(path)
    done = subprocess.run(
        [Path(sys.executable).with_name("fbsflow"), "cpr", "apply", path],
        env={**os.environ, "FBSFLOW_DATABASE_URL": database_url},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP)),
        capture_output=True,
        text=True,
        timeout=60 + MEGABYTES,
    )
    path.unlink()
    assert f"Left out {strangers:,} persons with no loaner." in done.stdout, done.stderr
    assert loaner(db).street == "Nyvej 5"
