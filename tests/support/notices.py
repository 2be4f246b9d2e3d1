"""An agency that sends notices to the sandbox's mailbox, on a day that the test chooses."""

import json
import smtplib
from datetime import UTC, timedelta
from io import BytesIO

from pypdf import PdfReader

from fbsflow import clock
from fbsflow.library import beskedfordeler, settings
from fbsflow.notices import actions, sending
from fbsflow.notices.kinds import Format, Kind
from fbsflow.notices.settings import NoticeSettings
from fbsflow.sandbox.parts.mailbox import Mailbox
from fbsflow.sandbox.parts.oir.pushes import Pushes
from fbsflow.sandbox.parts.post import SENDING, PostOffice
from fbsflow.stack.enrolment import enrol
from tests.support.rows import AGENCY, add, select

NOW = clock.now()
TODAY = NOW.date()
CVR, CPR, EXEMPT_CPR = "99100054", "0203841234", "0203841230"
ADDRESS = {"street": "Søgade 7", "zip_code": "8700", "city": "Horsens"}


def day(offset):
    return TODAY + timedelta(days=offset)


def ago(**span):
    """Days are calendar days. Hours and minutes are real ones, also when summer time begins or ends."""
    then = NOW - timedelta(days=span.pop("days", 0))
    return (then.astimezone(UTC) - timedelta(**span)).astimezone(NOW.tzinfo)


def born_years_ago(years, days=0):
    """A CPR number of someone whose birthday was that many days ago."""
    born = day(-days - 1 if f"{day(-days):%d%m}" == "2902" else -days)
    return f"{born.replace(year=born.year - years):%d%m%y}4321"


def pages(pdf):
    return [page.extract_text() for page in PdfReader(BytesIO(pdf)).pages]


def text_of(mail):
    return mail.get_body(["plain"]).get_content()


class Library:
    """Needs no mail server."""

    def __init__(self, db):
        self.db = db
        add(db, "agencies")
        self.configure(enabled=True, sender_address="bibliotek@horsens.example")

    def configure(self, **changes):
        settings.save(self.db, AGENCY, NoticeSettings, changes, by="test")

    def loaner(self, number="1", **columns):
        add(self.db, "loaners", **{"number": number, "email": f"{number}@example.org", **ADDRESS, **columns})

    def loan(self, key="1", title="Zappa", **columns):
        """Lent long ago and due in two days, unless told otherwise."""
        add(self.db, "records", faust=key, title=title)
        add(self.db, "materials", item_number=key, faust=key)
        usual = {"id": key, "item_number": key, "loaner": "1", "loaned_at": ago(days=28), "due_on": day(2)}
        add(self.db, "loans", **usual | columns)

    def hand_in(self, key="1", at=None):
        self.db.execute("UPDATE library.loans SET returned_at = %s WHERE id = %s", [at or ago(hours=1), key])

    def override(self, name, source):
        return actions.set_templates(self.db, AGENCY, {name: source.encode()}, by="test")

    def preview(self, kind, form, loaner="1", **options):
        shown = actions.preview(self.db, AGENCY, Kind(kind), loaner, Format(form), by="test", **options)
        return shown.content if form == "pdf" else shown.content.decode()

    def data(self, kind, loaner="1", **options):
        return json.loads(self.preview(kind, "json", loaner, **options))["data"]

    def letters(self, **options):
        return actions.fetch_letters(self.db, AGENCY, TODAY, by="test", now=NOW, **options)

    def notices(self, **where):
        return select(self.db, "fbsflow.notices", **where)

    def copies(self):
        return self.db.execute("SELECT * FROM fbsflow.notices_copies ORDER BY sent_at, made_at").fetchall()

    def protect(self, number="1"):
        self.db.execute("UPDATE library.loaners SET protected = true WHERE number = %s", [number])

    def tasks(self):
        return [task for task in select(self.db, "fbsflow.staff_tasks") if not task.closed_at]


class Post(Library):
    def __init__(self, db, sandbox):
        super().__init__(db)
        self.sandbox = sandbox
        self.mails = sandbox.part(Mailbox).mails
        self.timeout = 30
        self.platform = None

    def connect(self):
        return smtplib.SMTP(self.sandbox.host, self.sandbox.ports.smtp, "localhost", self.timeout)

    def trouble(self, kind, times=1):
        self.sandbox.troubles.plan("smtp", kind, times=times)

    def receipts(self, **later):
        return self._run(sending.send_receipts, later)

    def reminders(self, **later):
        return self._run(sending.send_reminders, later)

    def statements(self, **later):
        return self._run(sending.send_statements, later)

    def _run(self, job, later):
        return job(self.db, AGENCY, self.connect, platform=self.platform, now=NOW + timedelta(**later))


class AllChannels(Post):
    """Tries Digital Post, then mail, then remote print. Reminders try NemSMS first."""

    def __init__(self, db, sandbox, platform):
        super().__init__(db, sandbox)
        self.platform, self.office = platform, sandbox.part(PostOffice)
        db.execute("UPDATE library.agencies SET cvr = %s", [CVR])
        enrol(db, sandbox, AGENCY)
        channels = "digital_post, email, remote_print"
        self.configure(statement_channels=channels, reminder_channels=f"nemsms, {channels}")

    def debtor(self, number="1", amount=120, **columns):
        self.loaner(number, **{"cpr": CPR, **columns})
        add(self.db, "balances", bill_number=number, loaner=number, amount=amount, created_at=ago(days=5))

    def requests(self):
        """The bytes of each call that the platform has acted on."""
        return [call["body"] for call in self.sandbox.calls(SENDING)]

    def take_statuses(self):
        """Take the messages that the sandbox has queued for the gateway."""
        waiting = [push["body"] for push in Pushes(self.sandbox).waiting()]
        self.sandbox.state.run("DELETE FROM oir_pushes")
        return waiting

    def hear(self, statuses=None):
        for message in self.take_statuses() if statuses is None else statuses:
            beskedfordeler.receive(self.db, message)

    def reached(self):
        """The channel of everything that has reached a loaner."""
        return [item["channel"] for item in self.office.delivered()] + ["mail"] * len(self.mails())
