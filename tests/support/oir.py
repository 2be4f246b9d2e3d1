"""An agency that is connected to the sandbox's debtor system, and ways to read what it would send."""

from lxml import etree

from fbsflow.library import balances, holds, settings, staff_tasks
from fbsflow.library.importing import import_folder
from fbsflow.library.safeguards import SafeguardSettings
from fbsflow.oir import ledger
from fbsflow.oir.preview import preview
from fbsflow.oir.sync import sync
from fbsflow.sandbox.parts.oir import DebtorSystem
from fbsflow.sandbox.parts.oir.system import SERVICE, VERDICTS
from fbsflow.stack.enrolment import enrol
from tests.support.library_files import write
from tests.support.rows import AGENCY, add, select

CPR = "0203841234"


def texts(element, tag):
    return [each.text for each in element.iter(f"{{*}}{tag}")]


def text(element, tag):
    """The text of the first element of this name, or None."""
    return next(iter(texts(element, tag)), None)


class Library:
    """Loaner 1 is an adult with a CPR number."""

    def __init__(self, db, sandbox=None, soap=None, isil=AGENCY):
        self.db, self.sandbox, self.soap, self.isil = db, sandbox, soap, isil
        add(db, "agencies", isil=isil, oir_enabled=True)
        self.add("loaners", cpr=CPR)
        if sandbox:
            self.debtor = sandbox.part(DebtorSystem)
            enrol(db, sandbox, isil)

    def add(self, table, **columns):
        return add(self.db, table, agency=self.isil, **columns)

    def bill(self, number="1", **columns):
        self.add("balances", bill_number=number, **columns)

    def bill_many(self, count):
        """As many new loaners, with a fee each."""
        values = {"isil": self.isil, "count": count}
        self.db.execute(
            "INSERT INTO library.loaners (agency, number, kind, name, cpr) "
            "SELECT %(isil)s, 'L' || n, 'person', 'Mette Jensen', '020384' || lpad(n::text, 4, '0') "
            "FROM generate_series(1, %(count)s) n",
            values,
        )
        self.db.execute(
            "INSERT INTO library.balances (agency, bill_number, loaner, kind, amount, created_at) "
            "SELECT %(isil)s, 'B' || n, 'L' || n, 'fee', 20, now() FROM generate_series(1, %(count)s) n",
            values,
        )

    def load(self, folder, force=False, **tables):
        """Import CSV texts as this agency's, as the DAG does. Return the import's id."""
        files = {
            name: "agency," + content.strip().replace("\n", f"\n{self.isil},") + "\n"
            for name, content in tables.items()
        }
        return import_folder(self.db, write(folder, **files), set_aside=True, force=force).id

    def pay_at_desk(self, bill="1", amount=20, id="desk"):
        with self.db.transaction():
            self.db.execute("SET LOCAL fbsflow.set_aside = on")
            self.add("payments", id=id, bill_number=bill, amount=amount)

    def change(self, table, assignments, where="true"):
        self.db.execute(
            f"UPDATE library.{table} SET {assignments} WHERE agency = %s AND {where}", [self.isil]
        )

    def preview(self, **options):
        return list(preview(self.db, self.isil, **options))

    def sync(self, *turn):
        return sync(self.db, self.soap, self.isil, *turn)

    def fail(self, kind, times=1):
        target = VERDICTS if kind in DebtorSystem.trouble_kinds[VERDICTS] else SERVICE
        self.sandbox.troubles.plan(target, kind, times=times, agency=self.isil)

    def calls(self):
        """The requests that reached the debtor system."""
        return [
            etree.fromstring(row["body"]) for row in self.sandbox.calls(SERVICE) if row["agency"] == self.isil
        ]

    def claims(self):
        return self.debtor.ledger.claims(self.isil)

    def claim(self, bill="1"):
        return self.debtor.ledger.claim(self.isil, bill)

    def balance(self, bill="1"):
        [row] = self.db.execute(
            "SELECT b.state, b.reason, b.claim, b.account, b.sent_at, o.* FROM fbsflow.oir_balances b "
            "JOIN library.balances_owed o USING (agency, bill_number) WHERE (agency, bill_number) = (%s, %s)",
            [self.isil, bill],
        )
        return row

    def accounts(self, **wanted):
        return ledger.accounts(self.db, self.isil, **wanted)

    def tasks(self):
        return staff_tasks.still_open(self.db)

    def task_kinds(self):
        return sorted(task.kind for task in self.tasks())

    def sent(self):
        """Sync, and return the bills that the debtor system then has."""
        self.sync()
        return {claim.bill for claim in self.claims()}

    def debts(self):
        """Sync, and return each claim in the debtor system as its bill, liable number and what is owed."""
        self.sync()
        parties = dict(self.sandbox.state.run("SELECT id, party FROM oir_accounts"))
        return sorted((claim.bill, parties[claim.account], claim.owed) for claim in self.claims())

    def enforce(self, **limits):
        settings.save(self.db, self.isil, SafeguardSettings, {"enforce": True, **limits}, by="test")

    def held(self, state="held"):
        """The kind of hold of each bill in this state."""
        rows = select(self.db, "fbsflow.balance_holds", agency=self.isil, state=state)
        return {row.bill_number: row.kind.removeprefix("balances.") for row in rows}

    def decide(self, *bills, approve):
        """Approve or decline these bills, or all that is held."""
        balances.review(self.db, self.isil)
        for kind in balances.KINDS:
            holds.decide(self.db, self.isil, kind, approve=approve, by="test", subjects=bills or None)

    def stated(self):
        """The balances that may be in a statement, by bill number."""
        balances.review(self.db, self.isil)
        return {row.bill_number: row for row in select(self.db, "fbsflow.stated_balances", agency=self.isil)}

    def feed(self):
        return [row.kind for row in select(self.db, "changes", agency=self.isil, entity="balance")]
