"""A delta file beside one UPDATE per person, and the nightly run beside a plain zeep loop."""

import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date, timedelta
from pathlib import Path

import requests
import zeep

from benchmarks import harness
from benchmarks.harness import Figure, Measured
from fbsflow import clock, resources
from fbsflow.cpr import actions, delta, reconcile, wire
from fbsflow.cpr.rules import NO_ADDRESS
from fbsflow.cpr.settings import CprSettings
from fbsflow.library import settings
from fbsflow.library.database import Database, connect, value
from fbsflow.sandbox.cpr_people import Citizen, delta_file
from fbsflow.sandbox.parts.cpr import LOOKUP, SUBSCRIPTION, Cpr
from fbsflow.sandbox.platform import Sandbox
from fbsflow.serviceplatform.soap import SoapSession
from fbsflow.stack.enrolment import endpoint_of, enrol

METHOD = """
Delta: an agency of 200,000 loaners, and a file in which 100,000 of them have moved and one in a hundred is
newly protected. Each way runs in its own process on a new embedded database, and includes reading the file.
The plain way makes one prepared statement per person, which updates the loaner and adds the row of the change
feed, and commits it; it knows nothing of protection or of late files. The bare way leaves out the feed too,
and commits once. Memory is the process's peak. Calls: 300 people are subscribed and looked up in a sandbox
that adds 50 ms to each call; the zeep loop keeps one connection and stores nothing.
"""
AGENCY = "DK-710100"
PERSONS = 100_000
CALLED = 300

_BARE_UPDATE = """
UPDATE library.loaners SET name = %s, birth_date = %s, cpr_status = %s, municipality_code = %s,
    street = %s, co_name = %s, zip_code = %s, city = %s
WHERE cpr = %s AND agency = %s"""
_UPDATE = f"""
WITH updated AS ({_BARE_UPDATE} RETURNING *)
INSERT INTO fbsflow.new_changes (agency, entity, key, kind, data)
SELECT agency, 'loaner', number, 'cpr.update',
       jsonb_build_object('street', street, 'co_name', co_name, 'zip_code', zip_code, 'city', city)
FROM updated"""


def citizen(number: int, *, protected: bool = False) -> Citizen:
    born = date(1940, 1, 1) + timedelta(days=number * 7919 % 20_000)
    return Citizen(
        f"{born:%d%m%y}{number // 20_000:04}",
        f"Søren Låner {number}",
        born.isoformat(),
        street=f"Nyvej {number % 200}",
        zip_code="2200",
        city="København N",
        municipality_code="0101",
        protected_from="2020-01-01" if protected else "",
    )


@contextmanager
def library(loaners: int) -> Iterator[tuple[str, Database]]:
    with harness.scratch_database() as url, connect(url) as db:
        db.execute(
            "INSERT INTO library.agencies (isil, name, cpr_enabled) VALUES (%s, 'Kbh', true)", [AGENCY]
        )
        columns = "agency, number, kind, name, cpr, birth_date, street, zip_code, city, municipality_code"
        with db.cursor().copy(f"COPY library.loaners ({columns}) FROM STDIN") as copy:
            for number in range(loaners):
                c = citizen(number)
                home = ("Gammelvej 1", "2100", "København Ø", "0101")
                copy.write_row((AGENCY, f"L{number:07}", "person", c.name, c.cpr, c.birth_date, *home))
        db.execute("VACUUM ANALYZE")
        db.execute("CHECKPOINT")
        yield url, db


def apply_ours(url: str, path: Path) -> None:
    with connect(url) as db, path.open("rb") as file:
        actions.apply_file(db, delta.read(file), by="benchmark")


def _one_by_one(db: Database, path: Path, query: str) -> None:
    with path.open("rb") as file:
        for each in delta.read(file).persons:
            facts = (each.name, each.birth_date, each.status, each.municipality_code)
            db.execute(query, (*facts, *(each.address or NO_ADDRESS), each.cpr, AGENCY))


def apply_plainly(url: str, path: Path) -> None:
    with connect(url) as db:
        _one_by_one(db, path, _UPDATE)


def apply_barely(url: str, path: Path) -> None:
    with connect(url) as db, db.transaction():
        _one_by_one(db, path, _BARE_UPDATE)


def time_delta(way: Callable[[str, Path], None], persons: int) -> Measured:
    citizens = (citizen(number * 2, protected=number % 100 == 0) for number in range(persons))
    with library(persons * 2) as (url, db), tempfile.NamedTemporaryFile(dir=harness.home()) as file:
        Path(file.name).write_bytes(delta_file("710100", clock.today(), clock.today(), citizens))
        measured = harness.in_child(way, url, Path(file.name))
        if (
            value(db, "SELECT count(*) FROM library.loaners WHERE street LIKE 'Nyvej%' OR protected")
            != persons
        ):
            sys.exit(f"{way.__name__} did not reach every loaner.")
    return measured


def delta_figures(persons: int) -> list[Figure]:
    tenth = time_delta(apply_ours, persons // 10)
    ours, plain, bare = (time_delta(way, persons) for way in (apply_ours, apply_plainly, apply_barely))
    return [
        Figure(f"Delta of {persons:,} persons", ours.seconds, "s"),
        Figure("The plain way: one UPDATE per person", plain.seconds, "s"),
        Figure("Faster than the plain way", plain.seconds / ours.seconds, "times", at_least=10),
        Figure("Faster than the bare way", bare.seconds / ours.seconds, "times"),
        Figure("Memory", ours.megabytes, "MB", at_most=300),
        Figure("Ten times the persons", ours.seconds / tenth.seconds, "times", at_most=12),
    ]


def zeep_loop(sandbox: Sandbox, saved: CprSettings) -> None:
    session = requests.Session()
    session.trust_env = False
    session.cert, session.verify = str(sandbox.keys.client), str(sandbox.keys.ca)
    for service, operation, agreement in (
        (wire.SUBSCRIPTION, "AddPNRSubscription", saved.subscription_agreement),
        (wire.LOOKUP, "callCPRBasicInformationService", saved.lookup_agreement),
    ):
        assert agreement
        client = zeep.Client(
            str(resources.CONTRACTS / service.wsdl), transport=zeep.Transport(session=session)
        )
        call = client.create_service(next(iter(client.wsdl.bindings)), sandbox.url + service.path)[operation]
        for number in range(CALLED):
            call(InvocationContext=agreement.invocation_context("benchmark"), PNR=citizen(number).cpr)


def night(db: Database, sandbox: Sandbox) -> int:
    with SoapSession(endpoint_of(sandbox)) as soap:
        return reconcile.run(db, soap, AGENCY).counts["looked_up"]


def call_figures() -> list[Figure]:
    with library(CALLED) as (_, db), harness.sandbox_process() as sandbox:
        enrol(db, sandbox, AGENCY)
        sandbox.troubles.latency = 0.05
        ours = harness.timed(night, db, sandbox)
        plain = harness.timed(zeep_loop, sandbox, settings.load(db, AGENCY, CprSettings))
    if ours.result != CALLED:
        sys.exit(f"The night looked up {ours.result} of {CALLED}.")
    return [
        Figure(f"Subscribing and looking up {CALLED} people", ours.seconds, "s"),
        Figure("Faster than a plain zeep loop", plain.seconds / ours.seconds, "times", at_least=6),
    ]


def idle_figures(loaners: int) -> list[Figure]:
    with library(0) as (_, db), harness.sandbox_process() as sandbox:
        enrol(db, sandbox, AGENCY)
        numbers = [citizen(number).cpr for number in range(loaners)]
        db.execute(
            "WITH done AS (INSERT INTO library.loaners (agency, number, kind, name, cpr, cpr_looked_up_on)"
            " SELECT %s, 'L' || n, 'person', 'Låner', cpr, current_date"
            " FROM unnest(%s::text[]) WITH ORDINALITY people (cpr, n) RETURNING agency, cpr)"
            " INSERT INTO fbsflow.cpr_subscriptions SELECT agency, cpr, true, false FROM done",
            [AGENCY, numbers],
        )
        db.execute("VACUUM ANALYZE")
        with sandbox.state.transaction():
            for cpr in numbers:
                sandbox.part(Cpr).subscribe(AGENCY, cpr)
        idle = harness.timed(night, db, sandbox)
        calls = len(sandbox.calls(SUBSCRIPTION)) + len(sandbox.calls(LOOKUP))
    return [
        Figure(f"A night with nothing to do, {loaners:,} loaners", idle.seconds, "s"),
        Figure("Calls in that night", calls, "calls", at_most=1),
    ]


def main() -> None:
    if sys.argv[1:]:
        harness.show(delta_figures(int(sys.argv[1])))
        return
    figures = [*delta_figures(PERSONS), *call_figures(), *idle_figures(harness.COPENHAGEN)]
    harness.record("cpr", "CPR", METHOD, figures)


if __name__ == "__main__":
    main()
