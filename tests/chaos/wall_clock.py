"""One wall clock for the run and its whole stack, which the run can set. The machine's clock is not touched.

libfaketime would do this, but Debian's version makes `time.sleep` fail in Python 3.11.
"""

import calendar
import os
import struct
import subprocess
import time
from datetime import UTC, datetime
from pathlib import Path


def build(folder):
    """Compile clock.c, and return the environment variables that give a process this clock."""
    library, offset = folder / "clock.so", folder / "clock"
    subprocess.run(
        ["cc", "-shared", "-fPIC", "-O2", "-o", library, Path(__file__).with_name("clock.c")], check=True
    )
    offset.write_bytes(struct.pack("q", 0))
    return {"LD_PRELOAD": str(library), "CHAOS_CLOCK": str(offset)}


def is_ours():
    return "CHAOS_CLOCK" in os.environ


def move(seconds):
    with Path(os.environ["CHAOS_CLOCK"]).open("r+b", buffering=0) as file:
        [offset] = struct.unpack("q", file.read())
        os.pwrite(file.fileno(), struct.pack("q", offset + round(seconds)), 0)


def set_to(timestamp):
    move(timestamp - time.time())


def last_end_of_summer_time():
    """Return the latest moment when 03:00 became 02:00 in Denmark, as a timestamp."""
    now = datetime.now(UTC)
    ends = [
        datetime(
            year, 10, max(week[calendar.SUNDAY] for week in calendar.monthcalendar(year, 10)), 1, tzinfo=UTC
        )
        for year in (now.year - 1, now.year)
    ]
    return max(end for end in ends if end < now).timestamp()
