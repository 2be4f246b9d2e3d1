import sys
from pathlib import Path

from tests.released_api import FOLDER, record
from tests.support import ROOT

version, *source = sys.argv[1:]
record(Path(*source or [ROOT / "plugins"]).absolute(), FOLDER / f"{version}.json.xz")
