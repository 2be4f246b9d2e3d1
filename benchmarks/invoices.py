"""How fast invoices are read, and how many the gateway stores."""

import http.client
import os
import ssl
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from decimal import Decimal
from functools import partial
from pathlib import Path

from lxml import etree

from benchmarks.harness import Figure, record, scratch_database, show, timed
from fbsflow.invoices import reader
from fbsflow.library.database import connect, value
from fbsflow.sandbox.bills import BOOKS, Bill, Firm
from fbsflow.sandbox.keys import Keys
from fbsflow.sandbox.parts.economy import request

CUSTOMER = Firm("Bibliotek", "99100054", "5798009811578", "Torvet 1", "8700 Horsens")
PUSHED = 3000
CONNECTIONS = 4


def invoice(lines: int, number: int = 1, attachment: int = 0) -> bytes:
    items = [BOOKS[line % len(BOOKS)] for line in range(lines)]
    return Bill(
        str(number), CUSTOMER, items=items, freight=Decimal(79), delivery_note=os.urandom(attachment)
    ).xml()


def best_of(rounds: int, *works: Callable[[], object]) -> list[float]:
    """Return the least processor time of each job. They take turns, so all meet the same load."""
    best = [float("inf")] * len(works)
    for _ in range(rounds):
        for position, work in enumerate(works):
            started = time.process_time()
            work()
            best[position] = min(best[position], time.process_time() - started)
    return best


def reading() -> list[Figure]:
    parser = etree.XMLParser(huge_tree=True)
    cases = {
        "1 line": (invoice(1), 2000),
        "10 lines": (invoice(10), 1000),
        "1,000 lines": (invoice(1000), 20),
        "10,000 lines": (invoice(10_000), 7),
        "a 20 MB attachment": (invoice(3, attachment=20_000_000), 7),
    }
    figures = []
    for name, (data, rounds) in cases.items():
        ours, bare = best_of(rounds, partial(reader.read, data), partial(etree.fromstring, data, parser))
        figures.append(Figure(f"Reading {name}, against a bare lxml parse", ours / bare, "times", at_most=5))
    return [*figures, growth(cases["10,000 lines"][0], cases["1,000 lines"][0])]


def growth(large: bytes, small: bytes) -> Figure:
    """Compare one large invoice with ten small ones, so that the rounds are of equal length."""

    def ten_small() -> None:
        for _ in range(10):
            reader.read(small)

    one, ten = best_of(10, partial(reader.read, large), ten_small)
    return Figure("10,000 lines against 1,000", one / (ten / 10), "times", at_most=12)


@contextmanager
def gateway(keys: Keys, database_url: str) -> Iterator[str]:
    env = {
        **os.environ,
        "FBSFLOW_DATABASE_URL": database_url,
        "FBSFLOW_GATEWAY_PORT": "0",
        "FBSFLOW_GATEWAY_CERTIFICATE": str(keys.gateway),
        "FBSFLOW_GATEWAY_PINNED": str(keys.platform),
    }
    command = [sys.executable, "-m", "fbsflow", "gateway"]
    with subprocess.Popen(
        command, env=env, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as process:
        try:
            assert process.stdout
            yield process.stdout.readline().strip().partition("https://")[2]
        finally:
            process.terminate()


def storing() -> list[Figure]:
    requests = [request(str(uuid.uuid4()), invoice(10, number)) for number in range(PUSHED)]
    with tempfile.TemporaryDirectory() as folder, scratch_database() as url, connect(url) as db:
        db.execute("INSERT INTO library.agencies (isil, name, cvr) VALUES ('DK-1', '', %s)", [CUSTOMER.cvr])
        keys = Keys(Path(folder, "keys"))

        def push(bodies: list[bytes]) -> None:
            context = keys.context(ssl.Purpose.SERVER_AUTH)
            with closing(http.client.HTTPSConnection(address, context=context, timeout=60)) as connection:
                for body in bodies:
                    connection.request("POST", "/invoices", body)
                    connection.getresponse().read()

        with gateway(keys, url) as address, ThreadPoolExecutor(CONNECTIONS) as pool:
            shares = [requests[start::CONNECTIONS] for start in range(CONNECTIONS)]
            seconds = timed(lambda: list(pool.map(push, shares))).seconds
        stored = value(db, "SELECT count(*) FROM fbsflow.invoices WHERE state = 'open' AND agency = 'DK-1'")
    if stored != PUSHED:
        raise SystemExit(f"Only {stored} of {PUSHED} invoices were stored.")
    return [Figure("Invoices of 10 lines that the gateway stores", stored / seconds, "a second")]


if __name__ == "__main__":
    if "--reading" in sys.argv:
        show(reading())
    else:
        method = f"""
            Reading is the least processor time of several rounds, taking turns with
            `lxml.etree.fromstring` on the same bytes. For storing, {PUSHED:,} invoices go over
            {CONNECTIONS} two-way TLS connections to one
            gateway process, which commits each to PostgreSQL on the same machine before it answers.
        """
        record("invoices", "Invoices", method, reading() + storing())
