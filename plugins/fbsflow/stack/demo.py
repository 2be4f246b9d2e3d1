"""Prepares the library database for the sandbox."""

import tempfile
from collections.abc import Callable
from pathlib import Path

from fbsflow.cpr.settings import CprSettings
from fbsflow.library import agencies, settings
from fbsflow.library.database import Database
from fbsflow.library.importing import import_folder
from fbsflow.library.runs import counted
from fbsflow.library.safeguards import SafeguardSettings
from fbsflow.resources import sql
from fbsflow.sandbox.demo import write_library
from fbsflow.sandbox.parts.cpr import Cpr
from fbsflow.sandbox.platform import Sandbox
from fbsflow.stack.enrolment import enrol, require_sandbox


def prepare(db: Database, sandbox: Sandbox, *, empty: bool, say: Callable[[str], None]) -> None:
    """Enrol the agencies that are there. If there are none, load the demo library, unless `empty`."""
    require_sandbox(db)
    if known := agencies.every(db):
        say(f"Keeping the {counted(len(known), 'agency', 'agencies')} in the database")
        for agency in known:
            enrol(db, sandbox, agency.isil)
    elif not empty:
        say("Loading the demo library")
        with tempfile.TemporaryDirectory() as folder:
            isils = write_library(Path(folder))
            import_folder(db, Path(folder))
        for isil in isils:
            enrol(db, sandbox, isil)
            settings.save(db, isil, SafeguardSettings, {"enforce": True}, by="sandbox")
            settings.save(db, isil, CprSettings, sandbox.part(Cpr).agree_on_sf1520(isil), by="sandbox")
            for part in sandbox.parts:
                part.stage_demo(db, isil)
        db.execute(sql("sandbox/demo_hold"), {"agency": isils[0]})
