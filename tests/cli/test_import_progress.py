import os
import pty
import subprocess
from contextlib import suppress

import pytest

from fbsflow.library.importing import Progress, now_and_then
from tests.support.library_files import write
from tests.support.stack import COMMAND


@pytest.mark.slow
def test_a_terminal_gets_a_progress_bar_and_the_output_stays_clean(database_url, tmp_path):
    folder = write(tmp_path / "files", agencies="isil,name\nA,Horsens\n")
    screen, terminal = pty.openpty()
    env = os.environ | {"FBSFLOW_DATABASE_URL": database_url, "TERM": "xterm"}
    with subprocess.Popen(
        [COMMAND, "import", folder], env=env, stdout=subprocess.PIPE, stderr=terminal
    ) as run:
        os.close(terminal)
        shown = b""
        with os.fdopen(screen, "rb", buffering=0) as file, suppress(OSError):
            while more := file.read(4096):
                shown += more
        printed = run.stdout.read()
    assert b"Writing agencies.csv" in shown and b"%" in shown
    assert printed.startswith(b"Table") and b"\x1b" not in printed


def test_a_log_gets_a_line_now_and_then_and_none_for_a_short_import():
    lines = []
    now_and_then(lines.append, seconds=60)(Progress("Reading", "loans.csv", 0.1))
    now_and_then(lines.append, seconds=0)(Progress("Writing", "loans.csv", 0.5))
    assert lines == ["Writing loans.csv: 50%"]
