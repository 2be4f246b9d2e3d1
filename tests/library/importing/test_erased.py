"""The library system goes on exporting a loaner whom we have erased."""

from datetime import date

import pytest

from fbsflow.library import settings
from fbsflow.library.importing import Counts, import_folder
from fbsflow.library.safeguards import SafeguardSettings
from fbsflow.operations import erasure
from tests.support.library_files import places, refusal, write
from tests.support.rows import add, select

pytestmark = pytest.mark.slow

LOANERS = "agency,number,kind,name,cpr\nA,1,person,Bo,\nA,{0},person,Ida Holm,0203841234\n".format
LOANS = "agency,id,loaner,item_number,branch,loaned_at,due_on,returned_at\n"
LOAN = "A,{0},{1},1,main,2025-03-0{0},2025-04-01,2025-03-20\n".format


@pytest.fixture(params=["1001", "0203841234"], ids=["ordinary number", "CPR number as loaner number"])
def number(request, library, files):
    add(library, "materials", agency="A")
    settings.save(library, "A", SafeguardSettings, {"enforce": True}, by="test")
    import_folder(library, files(loaners=LOANERS(request.param), loans=LOANS + LOAN(1, request.param)))
    assert erasure.erase(library, "A", request.param, by="test").erased
    return request.param


def test_the_same_export_changes_nothing_and_revives_no_one(library, files, number):
    assert import_folder(library, files(), complete=True).total == Counts(unchanged=3)
    assert {row.name for row in select(library, "loaners")} == {"Bo", "(erased)"}


def test_loans_still_import_when_the_export_no_longer_has_the_loaner(library, tmp_path, number):
    loans = LOANS + LOAN(1, number) + LOAN(2, number) + LOAN(3, "1")
    assert import_folder(library, write(tmp_path / "next", loans=loans)).total == Counts(2, 0, 1)
    [erased] = select(library, "loaners", name="(erased)")
    assert [row.loaner for row in select(library, "loans")] == [erased.number, erased.number, "1"]
    error = refusal(library, write(tmp_path / "next", loans=loans + LOAN(4, "0101901234")))
    assert places(error) == [("loans.csv", 5, "loaner")]


def stored(db, name):
    return [(row.birth_date, row.deleted_on) for row in select(db, "loaners", name=name)]


def test_a_readmitted_loaner_is_not_deleted_and_has_her_own_birth_date(library, files, number):
    erasure.readmit(library, "A", number, by="test")
    import_folder(library, files())
    assert stored(library, "Ida Holm") == [(date(1984, 3, 2), None)]


def test_another_person_with_the_number_inherits_no_deletion_or_birth_date(library, files, number):
    other = files(loaners=f"agency,number,kind,name,cpr\nA,{number},person,Ea,0506154321\n")
    import_folder(library, other, force=True)
    assert stored(library, "Ea") == [(date(2015, 6, 5), None)]


@pytest.mark.parametrize("number", ["1001", "0203841234"])
def test_an_absent_loaner_whom_retention_has_erased_can_return(library, files, number):
    import_folder(library, files(loaners=LOANERS(number)))
    import_folder(library, files(loaners="agency,number,kind,name\nA,1,person,Bo\n"), complete=True)
    library.execute("UPDATE library.loaners SET deleted_on = deleted_on - 800")
    library.execute("UPDATE fbsflow.absent_loaners SET since = since - 800")
    assert erasure.erase_expired(library, 730) == 1
    assert "0203841234" not in str(select(library, "fbsflow.absent_loaners"))
    import_folder(library, files(loaners=LOANERS(number)), complete=True)
    assert stored(library, "Ida Holm") == [(date(1984, 3, 2), None)]
