import csv
from collections import Counter

import pytest

from fbsflow.errors import InputError
from fbsflow.library.importing import import_folder
from tests.support.library_files import everything, places, refusal
from tests.support.rows import add

BALANCES = "agency,bill_number,loaner,kind,amount,created_at\n"


def test_every_kind_of_problem_is_told_at_once_and_nothing_changes(library, files):
    before = everything(library)
    folder = files(
        agencies="isil,name\nA,Renamed\nB,New\n",
        loaners="agency,number,kind,name,cpr,responsible\n"
        "A,2,person,Åse Hemmelig,25048405,\n"
        "A,2504840583,Åse Hemmelig,,,\n"
        "A,2504840583,person,Åse Hemmelig,,\n"
        "B,4,person,Åse Hemmelig,,1\n",
        balances=BALANCES + "A,1,2,fee,1.106,2025-01-01\nA,2,0101901234,fee,20,31-11-2025\n",
        reductions="agency,id,bill_number,amount\nA,1,1,0\n",
    )
    error = refusal(library, folder)
    assert [
        (*place, problem.cause[:18]) for place, problem in zip(places(error), error.problems, strict=True)
    ] == [
        ("loaners.csv", 2, "cpr", "not a CPR number. "),
        ("loaners.csv", 3, "kind", "it must be one of "),
        ("loaners.csv", 3, "name", "it is empty, but m"),
        ("loaners.csv", 4, "number", "duplicate key: lin"),
        ("loaners.csv", 5, "responsible", "it refers to nothi"),
        ("balances.csv", 2, "amount", "ambiguous: the thr"),
        ("balances.csv", 3, "created_at", "there is no such d"),
        ("balances.csv", 3, "loaner", "it refers to nothi"),
        ("reductions.csv", 2, "created_at", "the row is new and"),
        ("reductions.csv", 2, "amount", "it must be more th"),
    ]
    assert "line 3 has the same agency and number" in str(error)
    assert not any(personal in str(error) for personal in ("Hemmelig", "25048405", "0101901234"))
    assert everything(library) == before


def test_one_mistake_on_every_line_hides_no_other(library, files):
    rows = "".join(f"A,{number},nobody,fee,20,2025-01-01\n" for number in range(500))
    error = refusal(library, files(balances=BALANCES + rows + "A,last,1,bøde,20,2025-01-01\n"))
    assert (error.total, len(error.problems)) == (501, 11)
    assert places(error)[-1] == ("balances.csv", 502, "kind")
    assert "490 more" in str(error)


def test_a_hopeless_file_is_given_up_early(library, files):
    rows = "".join(f"A,{number},1,fee,x,2025-01-01\n" for number in range(20_000))
    error = refusal(library, files(balances=BALANCES + rows))
    assert "read no further" in str(error) and error.total < 3000


def test_rows_are_not_blamed_for_referring_to_a_file_that_cannot_be_read(library, files):
    folder = files(loaners="nothing known", balances=BALANCES + "A,1,2,fee,20,2025-01-01\n")
    assert places(refusal(library, folder)) == [("loaners.csv", None, None)]


def test_a_rule_without_a_comment_is_shown_as_it_was_written(library, files):
    library.execute("ALTER TABLE library.balances ADD CHECK (amount < 1000)")
    [problem] = refusal(library, files(balances=BALANCES + "A,1,1,fee,1000,2025-01-01\n")).problems
    assert str(problem) == "balances.csv, line 2, column amount: it breaks the rule (amount < 1000)."


@pytest.fixture
def guarded(library):
    library.execute("""
        CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            RAISE 'Bill % of 0101901234 is too large.', NEW.bill_number
            USING COLUMN = 'amount', HINT = 'Split it.';
        END $$;
        CREATE TRIGGER refuse BEFORE INSERT OR UPDATE ON library.balances
        FOR EACH ROW WHEN (NEW.amount > 100) EXECUTE FUNCTION refuse()""")
    return library


@pytest.mark.parametrize("dry_run", [False, True])
def test_a_triggers_refusal_names_file_line_and_cause(guarded, files, dry_run):
    add(guarded, "balances", agency="A", bill_number="70")
    before = everything(guarded)
    rows = "".join(f"A,{n},1,fee,{500 if n in (7, 70) else 20},2025-01-01\n" for n in range(2, 100))
    payments = "agency,id,bill_number,amount,paid_at\nA,1,7,5,2025-01-02\n"
    error = refusal(guarded, files(balances=BALANCES + rows, payments=payments), dry_run=dry_run)
    assert list(map(str, error.problems)) == [
        f"balances.csv, line {n}, column amount: Bill {n} of ******-**** is too large. Split it."
        for n in (7, 70)
    ]
    assert everything(guarded) == before


def test_a_row_that_is_stored_as_the_file_has_it_meets_no_trigger(guarded, files):
    guarded.execute("SET session_replication_role = replica")
    add(guarded, "balances", agency="A", amount=500)
    guarded.execute("RESET session_replication_role")
    folder = files(balances=BALANCES + "A,1,1,fee,500,2025-04-05\nA,2,1,fee,20,2025-04-05\n")
    assert import_folder(guarded, folder).outcome.counts == {"inserted": 1, "updated": 0, "unchanged": 1}


@pytest.mark.slow
def test_every_problem_can_be_had_as_a_csv_that_holds_no_formula(library, files, tmp_path):
    rows = "".join(f"A,{number // 2},nobody,fee,x,2025-01-01,\n" for number in range(900))
    folder, listed = files(balances=BALANCES.replace("\n", ",=1+1\n") + rows), tmp_path / "problems.csv"
    error = refusal(library, folder, problems=listed)
    warning, *found = csv.DictReader(listed.read_text("utf-8-sig").splitlines(), delimiter=";")
    assert (warning["severity"], warning["column"]) == ("warning", "'=1+1")
    assert Counter(row["column"] for row in found) == {"amount": 900, "loaner": 900, "bill_number": 450}
    assert {row["line"] for row in found} == set(map(str, range(2, 902)))
    assert (error.total, len(error.problems)) == (2250, 30)


def test_the_list_of_problems_never_overwrites_the_export(library, files):
    folder = files(balances=BALANCES)
    with pytest.raises(InputError, match="Put it elsewhere"):
        import_folder(library, folder, problems=folder / "balances.csv")
    assert (folder / "balances.csv").read_text() == BALANCES
