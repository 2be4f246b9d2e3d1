import hashlib

import pytest

from fbsflow.dst import store
from tests.support import eventually
from tests.support.rows import AGENCY, select
from tests.support.statistics import files_in, members

pytestmark = pytest.mark.slow


def test_export_writes_the_zip_alone_and_sends_nothing(db, case, fbsflow, tmp_path):
    done = fbsflow("dst", "export", "--agency", "DK-756100", "--year", 2025, "--out", tmp_path / "new/out")
    ((name, archive),) = files_in(tmp_path / "new/out").items()
    assert members(archive) == files_in(case / name.removesuffix(".zip"))
    assert "At risk for lack of affiliation" in done.stderr
    assert select(db, "fbsflow.outbox") == select(db, "fbsflow.staff_tasks") == []


@pytest.mark.parametrize(
    ("agency", "year", "cause"), [("DK-1", 2025, "no agency 'DK-1'"), (AGENCY, 25, "between 1900 and 2999")]
)
def test_a_wrong_export_names_its_cause_and_writes_nothing(
    db, library, fbsflow, tmp_path, agency, year, cause
):
    done = fbsflow(
        "dst", "export", "--agency", agency, "--year", year, "--out", tmp_path / "out", check=False
    )
    assert (done.returncode, cause in done.stderr, (tmp_path / "out").exists()) == (1, True, False)


def test_a_listed_delivery_downloads_with_its_summary_and_receipt(db, library, send, fbsflow, tmp_path):
    eventually(send)
    key, *_, state, name = fbsflow("dst", "deliveries").stdout.split()
    fbsflow("dst", "download", key, "--out", tmp_path / "out")
    files = files_in(tmp_path / "out")
    assert (state, sorted(files)) == (
        "delivered",
        [name.replace(".zip", ".pdf"), name, f"{name}.sftpreceipt"],
    )
    assert hashlib.sha256(files[name]).hexdigest() == store.find(db)[0].sha256
