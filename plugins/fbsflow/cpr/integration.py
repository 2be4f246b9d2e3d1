"""CPR, as the doctor, housekeeping and the console see it."""

from datetime import timedelta

from fbsflow.cpr import reconcile, store
from fbsflow.cpr.settings import CprSettings
from fbsflow.library import settings
from fbsflow.library.agencies import Agency
from fbsflow.library.database import Database
from fbsflow.library.integration import Backlog, Integration

_NEEDED = {
    "lookup_agreement": "the four UUIDs of the agreement on lookups (SF6004)",
    "subscription_agreement": "the four UUIDs of the agreement on subscriptions (SF6002)",
    "task_number": "the task number of the delta files",
}
_EXPIRING = {
    "lookups": "CPR lookups",
    "protections": "protections of people who are no longer loaners",
    "protected_loaners": "marks of protected loaners who are gone",
    "former_numbers": "former CPR numbers",
    "references": "references to loaners who are gone",
}


def _problems(db: Database, agency: Agency) -> list[str]:
    saved = settings.load(db, agency.isil, CprSettings)
    problems = [
        f"Enter {what} in the setting cpr.{name}."
        for name, what in _NEEDED.items()
        if not getattr(saved, name)
    ]
    shared = reconcile.shared_agreement(db, agency.isil, saved)
    return [*problems, shared] if shared else problems


def _clean_up(db: Database) -> dict[str, int]:
    store.run(db, "upkeep.mark_unused")
    return {what: store.run(db, f"upkeep.{name}").rowcount for name, what in _EXPIRING.items()}


INTEGRATION = Integration(
    name="cpr",
    title="CPR",
    jobs=("cpr_subscription_reconcile", "cpr_delta_import", "cpr_lookup"),
    settings=CprSettings,
    enabled=lambda db, agency: agency.cpr_enabled,
    problems=_problems,
    backlog=lambda db: [Backlog(*row) for row in store.run(db, "upkeep.backlog")],
    clean_up=_clean_up,
    longest_wait=timedelta(days=2),
    longest_silence=timedelta(days=2),
)
