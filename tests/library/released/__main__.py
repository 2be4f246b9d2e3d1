"""Stores a small library after every DAG has run on it: `python -m tests.library.released VERSION`."""

import json
import os
import sys
import tempfile
from datetime import timedelta
from pathlib import Path

from docs.write_reference import tables
from fbsflow import clock
from fbsflow.invoices import actions
from fbsflow.library.importing import import_folder
from fbsflow.library.opening import open_library
from fbsflow.operations.backup import back_up
from fbsflow.sandbox.demo import write_library
from fbsflow.sandbox.platform import Sandbox
from fbsflow.stack.enrolment import enrol
from tests.library.released import FOLDER, fingerprint
from tests.support.rows import select
from tests.support.stack import Stack

[version] = sys.argv[1:]
with tempfile.TemporaryDirectory() as folder:
    home, files = Path(folder, "home"), Path(folder, "files")
    os.environ.update(FBSFLOW_HOME=str(home), FBSFLOW_DATABASE_URL="")
    with open_library() as db:
        [agency] = write_library(files, agencies=1, loaners=30, since=clock.today() - timedelta(days=400))
        import_folder(db, files, name="demo")
        sandbox = Sandbox(home / "sandbox")
        enrol(db, sandbox, agency)
        for part in sandbox.parts:
            part.stage_demo(db, agency)
        stack = Stack(home, "--once")
        assert stack.process.wait(600) == 0, stack.output
        # So that it also holds work that is under way.
        actions.reject(db, select(db, "fbsflow.invoices", state="open", agency=agency)[0].id, by="admin")
        back_up(db, FOLDER / f"{version}.dump", by="admin")
        columns = {
            name: [each.column for each in found] for name, found in tables(db).items() if not found[0].view
        }
        held = {
            name: {"columns": names, "rows": fingerprint(db, name, names)} for name, names in columns.items()
        }
        lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(each)}" for name, each in held.items())
        (FOLDER / f"{version}.json").write_text(f"{{\n{lines}\n}}\n")
