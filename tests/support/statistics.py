"""Opens the statistics ZIPs."""

import io
import zipfile

from fbsflow.dst import building
from fbsflow.dst.period import Period
from tests.support.rows import AGENCY


def members(archive):
    with zipfile.ZipFile(io.BytesIO(archive)) as zipped:
        return {name: zipped.read(name) for name in zipped.namelist()}


def files_in(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def reports_in(archive):
    """The text of each annual report, by its short name."""
    return {name.split("_")[2]: body.decode("cp1252") for name, body in members(archive).items()}


def reports(db, year=2025, agency=AGENCY):
    return reports_in(building.build(db, agency, Period(year), recount=False).archive)
