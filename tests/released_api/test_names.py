import pytest

from tests.released_api import FOLDER, breakages, record
from tests.support import ROOT

CODE = "LIMIT = 1\ndef send(agency, bill): ...\nclass Claim:\n    def owed(self): ...\ndef _own(): ...\n"


@pytest.mark.slow
def test_every_released_name_and_argument_is_still_there():
    releases = sorted(FOLDER.glob("*.json.xz"))
    assert releases
    found = [each for release in releases for each in breakages(release, ROOT / "plugins")]
    assert not found, "\n".join(found)


@pytest.mark.parametrize(
    ("old", "new", "breaks"),
    [
        ("send", "post", True),
        ("bill", "number", True),
        ("bill", "bill, day", True),
        ("owed", "due", True),
        ("LIMIT", "MOST", True),
        ("bill", "bill, day=None", False),
        ("_own", "_other", False),
        ("= 1", "= 2", False),
    ],
)
def test_only_a_change_that_breaks_a_caller_is_found(tmp_path, old, new, breaks):
    (tmp_path / "fbsflow").mkdir()
    (tmp_path / "fbsflow/__init__.py").touch()
    (tmp_path / "fbsflow/oir.py").write_text(CODE)
    record(tmp_path, tmp_path / "release")
    (tmp_path / "fbsflow/oir.py").write_text(CODE.replace(old, new))
    assert bool(breakages(tmp_path / "release", tmp_path)) == breaks
