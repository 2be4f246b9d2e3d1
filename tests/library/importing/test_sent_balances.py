from fbsflow.library.importing import Counts, import_folder
from fbsflow.oir.sync import sync
from fbsflow.stack.enrolment import enrol
from tests.support.library_files import refusal
from tests.support.rows import AGENCY, add, select

HEADER = "agency;bill_number;loaner;kind;amount;created_at\n"


def test_a_sent_balance_imports_again_and_a_change_or_payment_is_refused_or_set_aside(
    db, files, sandbox, soap
):
    add(db, "agencies", oir_enabled=True)
    add(db, "loaners", cpr="0101901234")
    enrol(db, sandbox, AGENCY)
    folder = files(
        balances=f"{HEADER}{AGENCY};1;1;fee;20,00;5.4.2025\n",
        reductions=f"agency;id;bill_number;amount;created_at\n{AGENCY};1;1;5;6.4.2025\n",
    )
    import_folder(db, folder)
    sync(db, soap, AGENCY)
    assert import_folder(db, folder).total == Counts(unchanged=2)

    files(
        balances=f"{HEADER}{AGENCY};2;1;fee;20;5.4.2025\n{AGENCY};1;1;fee;25;5.4.2025\n",
        payments=f"agency;id;bill_number;amount;paid_at\n{AGENCY};1;1;5;7.4.2025\n",
    )
    changed, paid = map(str, refusal(db, folder).problems)
    assert changed.startswith("balances.csv, line 3") and "Lower it with a reduction" in changed
    assert paid.startswith("payments.csv, line 2") and "cannot be paid at the library" in paid

    files(balances=f"{HEADER[:-1]};text\n{AGENCY};2;1;fee;20;5.4.2025;\n{AGENCY};1;1;fee;25;5.4.2025;Late\n")
    report = import_folder(db, folder, set_aside=True)
    assert report.tables == {
        "balances": Counts(inserted=1, updated=1, set_aside=1),
        "reductions": Counts(unchanged=1),
        "payments": Counts(set_aside=1),
    }
    assert [row.amount for row in select(db, "balances")] == [20, 20] and not select(db, "payments")
    assert select(db, "fbsflow.staff_tasks", kind="oir.paid_at_desk")
    next_night = import_folder(db, folder, set_aside=True)
    assert not next_night.changed and next_night.outcome.summary.endswith("2 unchanged, 2 set aside.")
    assert len(refusal(db, folder).problems) == 2
