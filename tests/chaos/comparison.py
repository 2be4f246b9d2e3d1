"""Compares our database with the sandbox, and both with the work that was done."""

import re
from collections import Counter
from functools import cache

from fbsflow.notices import pdf
from fbsflow.sandbox.parts.mailbox import Mailbox
from fbsflow.sandbox.parts.post import PostOffice
from fbsflow.sandbox.parts.sftp import Sftp
from tests.chaos.work import AGENCIES, SECRET_STREET
from tests.support import leaks
from tests.support.rows import select


def differences(work, faults):
    """Return the differences. Each begins with `lost`, `doubled`, `leaked` or `differs`.

    What is lost may still arrive. What is doubled or leaked stays so.
    """
    found = [*_receipts(work), *_deliveries(work), *_notices(work, faults)]
    found += [f"lost work: {each} is never ready for its next step" for each in work.unfinished]
    found += [f"leaked claim: {bill} was sent while it was held" for bill in work.done.sent_unapproved]
    for agency in AGENCIES:
        found += [*_claims(work, agency), *_payments(work, agency), *_cpr(work, agency)]
    return found


def leaked(work):
    """Search the logs and Airflow's database for personal data, and our own for the protected addresses."""
    places = leaks.places(work.stack)
    found = [
        f"leaked in {place}: {hits}"
        for place, hits in leaks.search(leaks.personal_data(work.stack), places).items()
    ]
    tables = "SELECT schemaname, tablename FROM pg_tables WHERE schemaname IN ('library', 'fbsflow')"
    for table in work.db.execute(tables).fetchall():
        if SECRET_STREET in leaks._rows_of(work.db, *table):
            found.append(f"leaked protected address: in {'.'.join(table)}")
    return found


def _once(what, wanted, found):
    counts = Counter(found)
    yield from (f"lost {what}: {each}" for each in wanted if not counts[each])
    yield from (f"doubled {what}: {each}" for each, count in counts.items() if count > 1)
    yield from (f"differs: {what} {each} is from nowhere" for each in counts if each not in wanted)


def _claims(work, agency):
    bills = {bill: amount for (owner, bill), amount in work.done.bills.items() if owner == agency}
    claims = work.debtor.ledger.claims(agency)
    ours = {row.bill_number: row for row in select(work.db, "balances_owed", agency=agency)}
    for bill in (work.done.recalled_on_the_way & set(bills)) - {claim.bill for claim in claims}:
        [claim] = select(work.db, "fbsflow.oir_claims", agency=agency, bill_number=bill)
        if claim.state == "deleted" and ours[bill].owed == 0:
            del bills[bill]
    yield from _once("claim", bills, [claim.bill for claim in claims])
    sent_twice = work.debtor.ledger.sent_twice(agency)
    for claim in claims:
        row = ours[claim.bill]
        if (claim.amount, claim.reduced, claim.owed) != (bills.get(claim.bill), row.reduced, row.owed):
            yield f"differs: {claim.bill} has {claim.owed} owed there and {row.owed} here"
        if claim.bill in work.done.recalled and claim.owed:
            yield f"lost recall: {claim.bill}"
        # A lifted suspension is built again, with the same UUIDs. All else is resent as the same call.
        if claim.bill in sent_twice and claim.account not in work.done.lifted:
            yield f"doubled call: {claim.bill}"
    announced = select(work.db, "changes", agency=agency, kind="oir.claim")
    yield from _once("claim in the change feed", bills, [row.key for row in announced])


def _payments(work, agency):
    theirs = {row["id"] for row in work.debtor.ledger.entries(agency) if row["kind"] != "reduction"}
    yield from _once(
        "payment", theirs, [str(row.id) for row in select(work.db, "debtor_entries", agency=agency)]
    )
    feed = select(work.db, "changes", agency=agency, entity="balance")
    yield from _once("payment in the change feed", theirs, [r.data["id"] for r in feed if "amount" in r.data])


def _receipts(work):
    collected = work.economy.receipts()
    yield from _once(
        "invoice", work.done.invoices, [row.id_as_sent.lower() for row in select(work.db, "fbsflow.invoices")]
    )
    yield from _once("receipt", work.done.invoices, [each.invoice for each in collected])
    for each in collected:
        if each.code != work.done.invoices[each.invoice]:
            yield f"differs: {each.invoice} was answered with {each.code}"


def undelivered(work):
    delivered = select(work.db, "fbsflow.dst_deliveries", state="delivered")
    pairs = {(row.agency, row.period) for row in delivered}
    return [month for month in work.done.months if any((each, str(month)) not in pairs for each in AGENCIES)]


def _deliveries(work):
    yield from (f"lost delivery: {month}" for month in undelivered(work))
    ours = {row.name: row.archive for row in select(work.db, "fbsflow.dst_deliveries", state="delivered")}
    theirs = work.stack.sandbox.part(Sftp).delivered()
    yield from _once("file", ours, [row["name"] for row in theirs])
    for row in theirs:
        if ours.get(row["name"], row["body"]) != row["body"]:
            yield f"differs: the bytes of {row['name']}"


def _cpr(work, agency):
    loaners = select(work.db, "loaners", agency=agency)
    yield from _once("subscription", {row.cpr for row in loaners}, work.cpr.subscribed(agency))
    streets = {(owner, number): street for owner, number, street in work.done.moves}
    for row in loaners:
        if SECRET_STREET in (row.street or ""):
            yield f"leaked protected address: {row.number}"
        elif row.number in work.done.protected:
            if not row.protected or row.street:
                yield f"lost protection: {row.number}"
        elif row.street != streets.get((agency, row.number), "Torvet 1") or row.cpr_status is None:
            yield f"lost CPR change: {row.number}"
    # A first lookup that races with a move gives the newest address, and so may pass an earlier one by.
    feed = select(work.db, "changes", agency=agency, entity="loaner")
    moves = [(row.key, row.data["street"]) for row in feed if row.data.get("street")]
    made = [(number, street) for owner, number, street in work.done.moves if owner == agency]
    moves, made = ([move for move in each if move[0] not in work.done.raced] for each in (moves, made))
    yield from _once("move in the change feed", made, moves)


_text_of = cache(pdf.text_of)


def unreminded(work):
    return set(work.done.reminded) - set(_reminded(work))


def _reminded(work):
    return [
        row["recipient"]
        for row in work.stack.sandbox.part(PostOffice).delivered()
        if row["channel"] == "nemsms"
    ]


def _notices(work, faults):
    """Compare the notices. A mail may come again with its Message-ID, once for each lost answer."""
    yield from _once("reminder", work.done.reminded, _reminded(work))
    mails = work.stack.sandbox.part(Mailbox).mails()
    texts = {mail["Message-ID"]: mail.get_body(["plain"]).get_content() for mail in mails}
    posted = [
        _text_of(row["content"]) if row["channel"] == "remote_print" else row["content"].decode()
        for row in work.stack.sandbox.part(PostOffice).delivered()
    ]
    named = [title for text in [*texts.values(), *posted] for title in set(re.findall(r"Bind\d+x", text))]
    yield from _once("notice about", work.done.titles, named)
    happened = faults.happened
    kills = sum(happened[f"kill {victim}"] for victim in ("task", "worker", "postgres"))
    kills += happened["full disk postgres"] + happened["full disk workers"]
    if len(mails) - len(texts) > happened["smtp drop"] + kills * len(AGENCIES):
        yield f"doubled mail: {len(mails) - len(texts)} repeats"
