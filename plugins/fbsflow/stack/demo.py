"""Loads the demo library into an empty database."""

import tempfile
from pathlib import Path

from fbsflow.library.database import Database
from fbsflow.library.importing import import_folder
from fbsflow.sandbox.demo import write_library
from fbsflow.sandbox.platform import Sandbox
from fbsflow.stack.enrolment import enrol


def load(db: Database, sandbox: Sandbox) -> None:
    with tempfile.TemporaryDirectory() as folder:
        isils = write_library(Path(folder))
        import_folder(db, Path(folder))
    for isil in isils:
        enrol(db, sandbox, isil)
        for part in sandbox.parts:
            part.stage_demo(db, isil)
