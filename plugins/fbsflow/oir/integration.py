"""Describes this integration to the doctor, housekeeping, the console and the gateway."""

from datetime import timedelta

from fbsflow.library import agencies, audit, balances, beskedfordeler
from fbsflow.library.database import Database
from fbsflow.library.integration import Backlog, Integration
from fbsflow.oir import _concerns, receiving, status_messages, store
from fbsflow.oir.settings import OirSettings, sender_for

PARKED_STATUS_DAYS = 365


def clean_up(db: Database) -> dict[str, int]:
    """Delete what has passed its retention, and queue the changes that no trigger saw.

    A parked payment is never deleted here. Only a person can dismiss it.
    """
    for agency in agencies.every(db):
        # The sync does this, unless it dies first.
        receiving.apply_awaited(db, agency.isil)
        balances.review(db, agency.isil)
        balances.forget_finished(db, agency.isil)
        if bills := [bill for (bill,) in store.run(db, "concerns.overlooked", agency=agency.isil)]:
            with store.ledger(db, agency.isil):
                _concerns.update_tasks(db, agency.isil, bills)
    receiving.report_lone_reversals(db)
    deleted = 0
    for row in store.run(db, "upkeep.agencies_with_closed_accounts"):
        with store.ledger(db, row.agency):
            deleted += len(store.run(db, "upkeep.delete_accounts", agency=row.agency, kind=store.CALL))
    old = store.run(db, "upkeep.old_parked_messages", kinds=beskedfordeler.kinds(), days=PARKED_STATUS_DAYS)
    for row in old:
        with db.transaction():
            if stored := receiving.parked(db, row.id):
                receiving.dismiss(db, stored, by=audit.SYSTEM)
    store.run(db, "upkeep.forget_queue_of_disabled")
    store.run(db, "upkeep.forget_set_aside")
    store.run(db, "upkeep.queue_overlooked")
    store.run(db, "upkeep.queue_future")
    return {"closed debtor accounts": deleted, "parked Beskedfordeler messages": len(old)}


INTEGRATION = Integration(
    name="oir",
    title="Debtor system",
    jobs=("oir_sync",),
    settings=OirSettings,
    enabled=lambda db, agency: agency.oir_enabled,
    problems=lambda db, agency: sender_for(db, agency).problems(),
    backlog=lambda db: [Backlog(*row) for row in store.run(db, "upkeep.backlog", kind=store.CALL)],
    clean_up=clean_up,
    longest_silence=timedelta(hours=1),
    holds=balances.KINDS,
)
RECEIVERS = (beskedfordeler.Receiver(status_messages.TYPE, receiving.STATUS, receiving.change_status),)
