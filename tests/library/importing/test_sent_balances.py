from fbsflow.library.importing import Counts, import_folder
from fbsflow.oir.sync import sync
from fbsflow.stack.enrolment import enrol
from tests.support.library_files import refusal
from tests.support.rows import AGENCY, add

HEADER = "agency;bill_number;loaner;kind;amount;created_at\n"


def test_a_sent_balance_imports_again_but_is_neither_changed_nor_paid(db, files, sandbox, soap):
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
