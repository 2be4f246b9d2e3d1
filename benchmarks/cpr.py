"""Measures a delta file against one UPDATE per person, and SF1520 lookups against a plain zeep loop."""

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
from fbsflow.cpr import actions, delta, files, reconcile, wire
from fbsflow.cpr.rules import NO_ADDRESS
from fbsflow.cpr.settings import CprSettings
from fbsflow.library import settings
from fbsflow.library.database import Database, connect, value
from fbsflow.library.runs import Outcome
from fbsflow.sandbox.cpr_people import Citizen, delta_file
from fbsflow.sandbox.parts.cpr import LOOKUP, SUBSCRIPTION, Cpr
from fbsflow.sandbox.platform import Sandbox
from fbsflow.serviceplatform.soap import SoapSession
from fbsflow.stack.enrolment import endpoint_of, enrol

METHOD = """
Delta: 50,000 of 100,000 loaners move, and 1% become protected. All have a CPR status already. The baselines
run one prepared UPDATE per person and ignore protection. One also writes the change feed and commits each
person; the other commits once. Each is the fastest of three rounds.
Lookups: 600 people, in a sandbox that adds 50 ms to each call. Ours stores
the answers. The zeep loop keeps one connection and stores nothing.
"""
AGENCY = "DK-710100"
PERSONS = 50_000
CALLED = 600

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
        # A file only names people who are subscribed, and those got their status from their first lookup.
        with db.cursor().copy(f"COPY library.loaners ({columns}, cpr_status) FROM STDIN") as copy:
            for number in range(loaners):
                c = citizen(number)
                home = ("Gammelvej 1", "2100", "København Ø", "0101")
                copy.write_row((AGENCY, f"L{number:07}", "person", c.name, c.cpr, c.birth_date, *home, "01"))
        db.execute("VACUUM ANALYZE")
        db.execute("CHECKPOINT")
        yield url, db


def apply_ours(url: str, path: Path) -> None:
    with connect(url) as db, path.open("rb") as file:
        actions.apply_file(db, files.read_for_loaners(db, file), by="benchmark")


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
        if way is not apply_ours:
            # The baselines know nothing of protection, so they do not pay for our check at each commit.
            db.execute("ALTER TABLE library.loaners DISABLE TRIGGER cpr_check_at_commit")
        measured = harness.in_child(way, url, Path(file.name))
        if (
            value(db, "SELECT count(*) FROM library.loaners WHERE street LIKE 'Nyvej%' OR protected")
            != persons
        ):
            sys.exit(f"{way.__name__} did not reach every loaner.")
    return measured


def delta_figures(persons: int) -> list[Figure]:
    ways = [
        (apply_ours, persons // 10),
        (apply_ours, persons),
        (apply_plainly, persons),
        (apply_barely, persons),
    ]
    rounds = [[time_delta(*way) for way in ways] for _ in range(3)]
    tenth, ours, plain, bare = (min(runs, key=lambda run: run.seconds) for runs in zip(*rounds, strict=True))
    return [
        Figure(f"Delta of {persons:,} persons", ours.seconds, "s"),
        Figure("Faster than a commit per person", plain.seconds / ours.seconds, "times", at_least=10),
        Figure("Faster than an UPDATE per person in one commit", bare.seconds / ours.seconds, "times"),
        Figure("Memory", ours.megabytes, "MB", at_most=300),
        Figure("Ten times the persons", ours.seconds / tenth.seconds, "times", at_most=12),
    ]


def zeep_loop(sandbox: Sandbox, saved: CprSettings) -> None:
    session = requests.Session()
    session.trust_env = False
    session.cert, session.verify = str(sandbox.keys.client), str(sandbox.keys.ca)
    service, agreement = wire.PERSON_LOOKUP, saved.person_lookup_agreement
    assert agreement
    client = zeep.Client(str(resources.CONTRACTS / service.wsdl), transport=zeep.Transport(session=session))
    proxy = client.create_service(next(iter(client.wsdl.bindings)), sandbox.url + service.path)
    for number in range(CALLED):
        proxy.PersonLookup(
            InvocationContext=agreement.invocation_context("benchmark"), PNR=citizen(number).cpr
        )


def run_step(step: Callable[..., Outcome], db: Database, sandbox: Sandbox) -> Outcome:
    with SoapSession(endpoint_of(sandbox)) as soap:
        return step(db, soap, AGENCY)


def lookup_figures() -> list[Figure]:
    with library(CALLED) as (_, db), harness.sandbox_process() as sandbox:
        enrol(db, sandbox, AGENCY)
        settings.save(db, AGENCY, CprSettings, sandbox.part(Cpr).agree_on_sf1520(AGENCY), by="benchmark")
        run_step(reconcile.subscribe, db, sandbox)
        sandbox.troubles.latency = 0.05
        ours = harness.timed(run_step, reconcile.look_up, db, sandbox)
        plain = harness.timed(zeep_loop, sandbox, settings.load(db, AGENCY, CprSettings))
        stored = value(db, "SELECT count(*) FROM library.loaners WHERE cpr_looked_up_on IS NOT NULL")
    if stored != CALLED:
        sys.exit(f"Only {stored} of {CALLED} loaners were looked up.")
    ratio = plain.seconds / ours.seconds
    return [
        Figure(f"{CALLED} SF1520 lookups", ours.seconds, "s"),
        Figure("Lookups: faster than a plain zeep loop", ratio, "times", at_least=12),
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
        idle = harness.timed(run_step, reconcile.run, db, sandbox)
        calls = len(sandbox.calls(SUBSCRIPTION)) + len(sandbox.calls(LOOKUP))
    return [
        Figure(f"A night with nothing to do, {loaners:,} loaners", idle.seconds, "s"),
        Figure("Calls in that night", calls, "calls", at_most=1),
    ]


def main() -> None:
    if sys.argv[1:]:
        harness.show(lookup_figures() if sys.argv[1] == "lookups" else delta_figures(int(sys.argv[1])))
        return
    figures = [*delta_figures(PERSONS), *lookup_figures(), *idle_figures(harness.COPENHAGEN)]
    harness.record("cpr", "CPR", METHOD, figures)


if __name__ == "__main__":
    main()
