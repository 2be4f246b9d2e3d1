"""What goes on all day beside the DAGs: fees, payments and a user of the console. Each is timed."""

import random
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import cycle

import psutil
import urllib3

from fbsflow.errors import InputError
from fbsflow.library.database import Database, connect
from fbsflow.sandbox.parts.oir import DebtorSystem
from fbsflow.sandbox.platform import Sandbox
from fbsflow.stack import airflow_settings
from fbsflow.stack.local import Stack

_PAGES = (
    *("/", "/tasks", "/holds", "/loaners", "/debtor", "/debtor/claims", "/debtor/accounts"),
    *("/invoices", "/statistics", "/notices", "/imports", "/audit"),
)
# No import or CPR file changes these adults, so a writer of them waits only for locks that are too wide.
_PAYERS = """
SELECT a.isil, l.number FROM library.agencies a,
LATERAL (SELECT number FROM library.loaners
         WHERE agency = a.isil AND number < 'L0000099' AND number !~ '03$' AND cpr IS NOT NULL
           AND deleted_on IS NULL AND birth_date < current_date - interval '20 years') l
"""
_FEE = """
WITH visitor AS (
    UPDATE library.loaners SET language = language WHERE (agency, number) = (%(agency)s, %(loaner)s)
)
INSERT INTO library.balances (agency, bill_number, loaner, kind, amount, created_at)
VALUES (%(agency)s, %(bill)s, %(loaner)s, 'fee', 20, now())
"""
_UNPAID = """
SELECT b.agency, b.bill_number FROM library.balances b,
LATERAL (SELECT owed FROM library.balances_owed
         WHERE (agency, bill_number) = (b.agency, b.bill_number) OFFSET 0) o
WHERE b.bill_number ^@ 'day-' AND o.owed <> 0
"""


def unpaid(db: Database) -> list[tuple[str, str]]:
    """Return the agency and the bill number of each of the day's fees that our ledger shows as owed."""
    return [(agency, bill) for agency, bill in db.execute(_UNPAID)]


@dataclass
class Readings:
    """What has been measured so far. It is saved with the progress."""

    waits: list[float] = field(default_factory=list)
    """The seconds from each fee to its claim."""
    longest_write: float = 0
    pages: dict[str, float] = field(default_factory=dict)
    """The most seconds that each page has taken."""
    megabytes: float = 0


class Steady:
    """Runs each activity in a thread. `check` raises what any of them has raised."""

    def __init__(self, stack: Stack, sandbox: Sandbox, readings: Readings, largest: str) -> None:
        self._stack, self._debtor, self._readings = stack, sandbox.part(DebtorSystem), readings
        self._pages = [page + query for query in ("", f"?agency={largest}") for page in _PAGES]
        self._ended, self._threads = threading.Event(), list[Future[None]]()
        self.billing = True
        self.unclaimed: dict[tuple[str, str], float | None] = {}
        """When each fee that has no claim yet was written. One from before a restart is not timed."""

    @contextmanager
    def going_on(self) -> Iterator[None]:
        with ThreadPoolExecutor(3) as pool:
            self._threads = [pool.submit(each) for each in (self._bill, self._browse, self._weigh)]
            try:
                yield
            finally:
                self._ended.set()
        self.check()

    def check(self) -> None:
        for thread in self._threads:
            if thread.done():
                thread.result()

    def _every(self, seconds: float, work: Callable[[], object]) -> None:
        while not self._ended.wait(seconds):
            work()

    def _bill(self) -> None:
        """Write a fee each second by plain SQL, and pay each as soon as it has become a claim."""
        with connect(self._stack.database_url) as db:
            payers, chance = db.execute(_PAYERS).fetchall(), random.Random(1)
            self.unclaimed |= dict.fromkeys(unpaid(db))

            def once() -> None:
                if self.billing:
                    (agency, loaner), bill = chance.choice(payers), f"day-{time.time_ns()}"
                    began = self.unclaimed[agency, bill] = time.time()
                    db.execute(_FEE, {"agency": agency, "bill": bill, "loaner": loaner})
                    self._readings.longest_write = max(self._readings.longest_write, time.time() - began)
                self._pay()

            self._every(1, once)

    def _pay(self) -> None:
        for (agency, bill), written in list(self.unclaimed.items()):
            try:
                claim = self._debtor.ledger.claim(agency, bill)
            except InputError:
                continue
            if claim.owed:
                self._debtor.pay(agency, bill)
            if written:
                self._readings.waits.append(claim.arrived_at - written)
            del self.unclaimed[agency, bill]

    def _browse(self) -> None:
        url, http = self._stack.api.url, urllib3.PoolManager(timeout=120, retries=urllib3.Retry(2))
        login = {"username": "admin", "password": airflow_settings.passwords(self._stack.home)["admin"]}
        token = http.request("POST", f"{url}/auth/token", json=login).json()["access_token"]
        headers, pages, slowest = (
            {"Authorization": f"Bearer {token}"},
            cycle(self._pages),
            self._readings.pages,
        )

        def once() -> None:
            page, began = next(pages), time.monotonic()
            answer = http.request("GET", f"{url}/fbsflow{page}", headers=headers, redirect=False)
            if answer.status != 200:
                raise SystemExit(f"The console's page {page} answered {answer.status}.")
            name = page.partition("?")[0]
            slowest[name] = max(slowest.get(name, 0), time.monotonic() - began)

        http.request("GET", f"{url}/fbsflow/", headers=headers)  # The first request loads the console's code.
        self._every(2, once)

    def _weigh(self) -> None:
        """Note the most memory that all processes hold together, with shared pages counted once."""
        postgres = int((self._stack.home / "postgres/data/postmaster.pid").read_text().split()[0])
        roots = psutil.Process(), psutil.Process(postgres)

        def once() -> None:
            total = 0
            for process in {each for root in roots for each in (root, *root.children(recursive=True))}:
                with suppress(psutil.NoSuchProcess):
                    total += _bytes_held(process)
            self._readings.megabytes = max(self._readings.megabytes, total / 1e6)

        self._every(5, once)


def _bytes_held(process: psutil.Process) -> int:
    try:
        return int(process.memory_full_info().pss)
    except psutil.AccessDenied:  # Airflow's task supervisors hide their memory maps.
        return int(process.memory_info().rss)
