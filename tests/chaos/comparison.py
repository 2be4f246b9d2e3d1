"""Holds our database and the sandbox to each other, and both to the work that was done."""

import re
from collections import Counter, defaultdict

from fbsflow.sandbox.parts.mailbox import Mailbox
from fbsflow.sandbox.parts.sftp import Sftp
from tests.chaos.work import AGENCIES
from tests.support.rows import select


def differences(work, faults):
    """Each begins with `lost`, `doubled` or `differs`. What is lost may yet arrive; what is doubled stays."""
    found = [*_receipts(work), *_deliveries(work), *_mail(work, faults)]
    for agency in AGENCIES:
        found += [*_claims(work, agency), *_payments(work, agency), *_cpr(work, agency)]
    return found


def _once(what, wanted, found):
    counts = Counter(found)
    yield from (f"lost {what}: {each}" for each in wanted if not counts[each])
    yield from (f"doubled {what}: {each}" for each, count in counts.items() if count > 1)
    yield from (f"differs: {what} {each} is from nowhere" for each in counts if each not in wanted)


def _claims(work, agency):
    bills = {bill: amount for (owner, bill), amount in work.done.bills.items() if owner == agency}
    claims = work.debtor.ledger.claims(agency)
    yield from _once("claim", bills, [claim.bill for claim in claims])
    ours = {row.bill_number: row for row in select(work.db, "balances_owed", agency=agency)}
    sent_twice = work.debtor.ledger.sent_twice(agency)
    for claim in claims:
        row = ours[claim.bill]
        if (claim.amount, claim.reduced, claim.owed) != (bills[claim.bill], row.reduced, row.owed):
            yield f"differs: {claim.bill} has {claim.owed} owed there and {row.owed} here"
        # A lifted suspension is built anew, with the same UUIDs. All else is resent as the same call.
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
        "invoice", work.done.invoices, [str(row.id) for row in select(work.db, "fbsflow.invoices")]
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
        if row.street != streets.get((agency, row.number), "Torvet 1") or row.cpr_status is None:
            yield f"lost CPR change: {row.number}"
    feed = select(work.db, "changes", agency=agency, entity="loaner")
    moves = [(row.key, row.data["street"]) for row in feed if "street" in row.data]
    made = [(number, street) for owner, number, street in work.done.moves if owner == agency]
    yield from _once("move in the change feed", made, moves)


def _mail(work, faults):
    """A mail may come again with its Message-ID, once for each fault that can hide the server's answer."""
    mails = work.stack.sandbox.part(Mailbox).mails()
    titles = defaultdict(set)
    for mail in mails:
        titles[mail["Message-ID"]] |= set(re.findall(r"Bind\d+x", mail.get_body(["plain"]).get_content()))
    yield from _once("mail about", work.done.titles, [each for named in titles.values() for each in named])
    happened = faults.happened
    kills = sum(happened[f"kill {victim}"] for victim in ("task", "worker", "postgres"))
    if len(mails) - len(titles) > happened["smtp drop"] + kills * len(AGENCIES):
        yield f"doubled mail: {len(mails) - len(titles)} repeats"
