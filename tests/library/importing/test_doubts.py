from datetime import timedelta

import pytest

from fbsflow import clock
from fbsflow.library import settings, stops
from fbsflow.library.database import value
from fbsflow.library.importing import Counts, import_folder
from fbsflow.library.safeguards import SafeguardSettings
from tests.support.library_files import everything, refusal, write
from tests.support.rows import add, select

pytestmark = pytest.mark.slow

BALANCES = "agency,bill_number,loaner,kind,amount,created_at,state\n"
YESTERDAY = BALANCES + "A,1,1,fee,20,2025-04-05,CREATED\n"
WAIVED = BALANCES + "A,1,1,fee,20,2025-04-05,CANCELLED\n"
TODAY = WAIVED + "A,2,1,fee,30,2025-04-06,CREATED\n"


@pytest.fixture
def export(tmp_path):
    folders = (tmp_path / str(number) for number in range(100))
    return lambda **contents: write(next(folders), **contents)


@pytest.fixture
def enforced(library):
    settings.save(library, "A", SafeguardSettings, {"enforce": True}, by="test")
    return library


def loaners(numbers, deleted=(), day="2025-01-01", agency="A"):
    rows = (f"{agency},{n},person,Ida,{day if n in deleted else ''}\n" for n in numbers)
    return "agency,number,kind,name,deleted_on\n" + "".join(rows)


def deleted(db):
    return {row.number for row in select(db, "loaners") if row.deleted_on}


def test_an_export_with_older_rows_is_refused_until_it_is_forced(enforced, export):
    today = import_folder(enforced, export(balances=TODAY))
    before, old = everything(enforced), export(balances=YESTERDAY)
    [problem] = refusal(enforced, old).problems
    assert f"older than import {today.id}: its newest row is from 2025-04-05" in problem.cause
    assert everything(enforced) == before

    forced = import_folder(enforced, old, force=True, by="anna")
    assert (forced.total, len(forced.doubts)) == (Counts(updated=1), 1)
    assert "forced" in value(enforced, "SELECT outcome FROM fbsflow.audit WHERE actor = 'anna'")
    assert import_folder(enforced, export(balances=TODAY)).total == Counts(updated=1, unchanged=1)


def test_an_earlier_export_is_known_by_its_rows_however_it_is_saved(enforced, export):
    import_folder(enforced, export(balances=YESTERDAY))
    import_folder(enforced, export(balances=WAIVED))
    assert import_folder(enforced, export(balances=WAIVED)).total == Counts(unchanged=1)
    saved_again = "State;Agency;Bill_number;Loaner;Kind;Amount;Created_at\nCREATED;A;1;1;fee;20,00;5.4.2025"
    assert "it has the same rows as import 1" in str(refusal(enforced, export(balances=saved_again)))


def test_a_stale_file_in_a_new_export_is_refused(enforced, export):
    payment = "agency,id,bill_number,amount,paid_at\nA,{0},1,5,2025-05-0{0}\n".format
    import_folder(enforced, export(balances=YESTERDAY, payments=payment(1)))
    import_folder(enforced, export(balances=TODAY, payments=payment(2)))
    [problem] = refusal(enforced, export(balances=YESTERDAY, payments=payment(3))).problems
    assert problem.file == "balances.csv"


def test_a_name_may_change_back_in_a_newer_export(enforced, export):
    for day, name in enumerate(("Old", "New", "Old"), 1):
        balances = f"{BALANCES}A,{day},1,fee,20,2025-04-0{day},\n"
        import_folder(enforced, export(branches=f"agency,isil,name\nA,b,{name}\n", balances=balances))
    assert select(enforced, "branches", isil="b")[0].name == "Old"


def test_a_correction_history_and_another_agency_are_not_old_exports(enforced, export):
    many = "".join(f"A,{n},1,fee,20,2025-06-01,\n" for n in range(10, 40))
    future = "A,9,1,fee,20,2126-01-01,\n"
    import_folder(enforced, export(balances=YESTERDAY + many + future))
    assert import_folder(enforced, export(balances=WAIVED)).total == Counts(updated=1)
    history = "".join(f"A,old{n},1,fee,20,2023-06-01,\n" for n in range(30))
    assert import_folder(enforced, export(balances=BALANCES + history)).total == Counts(inserted=30)
    assert import_folder(enforced, export(balances=WAIVED + many)).total == Counts(unchanged=31)
    add(enforced, "balances", agency="B", amount=20)
    settings.save(enforced, "B", SafeguardSettings, {"enforce": True}, by="test")
    assert import_folder(enforced, export(balances=YESTERDAY.replace("A,1", "B,1"))).total.updated == 1


def test_where_the_safeguards_are_off_an_old_export_only_warns(library, export):
    import_folder(library, export(balances=TODAY))
    report = import_folder(library, export(balances=YESTERDAY))
    [warning] = report.warnings
    assert report.total.updated == 1 and "older than import 1" in warning and "would refuse" in warning


@pytest.mark.parametrize("day", ["2025-01-01", "2126-01-01"])
def test_deleting_over_a_tenth_of_the_loaners_is_refused(enforced, export, day):
    everyone = range(1, 21)
    import_folder(enforced, export(loaners=loaners(everyone)))
    error = refusal(enforced, export(loaners=loaners(everyone, {1, 2, 3}, day)))
    assert "deletes 3 of the 20 loaners of A" in str(error) and not deleted(enforced)
    import_folder(enforced, export(loaners=loaners(everyone, {1, 2}, day)))
    assert deleted(enforced) == {"1", "2"}


def test_reviving_over_a_tenth_of_the_loaners_is_refused(enforced, export):
    import_folder(enforced, export(loaners=loaners(range(1, 21), {2, 3, 4})))
    assert "revives 3 of the 20" in str(refusal(enforced, export(loaners=loaners(range(1, 21)))))
    import_folder(enforced, export(loaners=loaners(range(1, 21), {2})))
    assert deleted(enforced) == {"2"}


@pytest.mark.parametrize(
    ("column", "form"), [("cpr", "010190{:04}"), ("email", "l{}@example.org"), ("responsible", "p{}")]
)
def test_a_column_that_was_sorted_alone_is_refused_but_corrections_are_not(enforced, export, column, form):
    def children(order):
        rows = "".join(f"A,c{n},person,Ida,{form.format(other)}\n" for n, other in enumerate(order))
        return export(loaners=f"agency,number,kind,name,{column}\n{rows}")

    import_folder(enforced, export(loaners=loaners(f"p{n}" for n in range(30))))
    import_folder(enforced, children(range(30)))
    [problem] = refusal(enforced, children(reversed(range(30)))).problems
    assert problem.column == column and "replaces or clears 30 of the 30" in problem.cause
    assert import_folder(enforced, children([*reversed(range(20)), *range(20, 30)])).total.updated == 20


@pytest.mark.parametrize("flag", ["cpr_enabled", "oir_enabled", "dst_enabled"])
def test_switching_a_stored_agencys_integration_is_refused(enforced, export, flag):
    on, off = (export(agencies=f"isil,name,{flag}\nA,x,{state}\nNew,y,true\n") for state in ("ja", ""))
    [problem] = refusal(enforced, on).problems
    assert (problem.column, problem.cause[:37]) == (flag, "it switches this integration on for A")
    assert import_folder(enforced, on, force=True).total == Counts(inserted=1, updated=1)
    assert "integration off for A" in str(refusal(enforced, off))
    assert import_folder(enforced, export(agencies="isil,name\nA,Renamed\n")).total.updated == 1


def test_no_import_undoes_a_stop(enforced, export):
    stops.stop(enforced, "A", "oir", by="anna")
    import_folder(enforced, export(agencies="isil,name,oir_enabled\nA,x,true\n"), force=True)
    assert stops.is_stopped(enforced, "A", "oir")


def test_those_whom_a_complete_export_lacks_are_deleted_until_they_are_back(enforced, export):
    def listing(numbers):
        return export(loaners="agency,number,kind,name\n" + "".join(f"A,{n},person,Ida\n" for n in numbers))

    add(enforced, "loaners", agency="B", number="other")
    add(enforced, "loaners", agency="A", number="2", deleted_on=clock.today() - timedelta(days=9))
    import_folder(enforced, listing(range(1, 22)))
    assert "deletes 12 of the 20" in str(refusal(enforced, listing(range(1, 10)), complete=True))
    report = import_folder(enforced, listing(range(1, 21)), complete=True)
    assert report.changed and report.outcome.summary.endswith("20 unchanged, 1 absent loaner deleted.")
    assert deleted(enforced) == {"2", "21"}
    report = import_folder(enforced, listing(range(1, 23)), complete=True)
    assert (deleted(enforced), report.total) == ({"2"}, Counts(1, 1, 20))


def test_a_complete_export_must_have_loaners(library, export):
    for folder in (export(balances=TODAY), export(loaners=loaners([]))):
        assert "it has no loaners" in str(refusal(library, folder, complete=True))


def test_an_import_is_recorded_with_the_balances_that_it_added_or_changed(library, export):
    first = import_folder(library, export(balances=YESTERDAY + "A,3,1,fee,5,2025-04-05,\n"))
    later = export(balances=TODAY + "A,3,1,fee,5,2025-04-05,\n")
    assert import_folder(library, later, dry_run=True).id is None
    second = import_folder(library, later)
    assert second.as_table()[-1] == f"This is import {second.id}."
    recorded = library.execute("SELECT import_id, bill_number FROM fbsflow.imported_balances").fetchall()
    assert sorted(recorded) == [(first.id, "1"), (first.id, "3"), (second.id, "1"), (second.id, "2")]
