"""Describes the CPR integration to the doctor, housekeeping and the console."""

from datetime import timedelta

from fbsflow import words
from fbsflow.cpr import _holds, reconcile, store
from fbsflow.cpr.settings import CprSettings
from fbsflow.library import settings
from fbsflow.library.agencies import Agency
from fbsflow.library.database import Database
from fbsflow.library.integration import Backlog, Integration

_EXPIRING = {
    "lookups": "CPR lookups",
    "protections": "protections of people who are no longer loaners",
    "protected_loaners": "marks of protected loaners who are gone",
    "former_numbers": "former CPR numbers",
    "references": "references to loaners who are gone",
    "deaths": "deaths of loaners who are gone",
    "unawaited": "marks of loaners who were never looked up",
}


def _problems(db: Database, agency: Agency) -> list[str]:
    """List the agency's missing or wrong CPR settings."""
    saved = settings.load(db, agency.isil, CprSettings)
    problems = [
        not (saved.uses_sf1520 or saved.lookup_agreement)
        and words.text(
            "Enter the four UUIDs of the agreement on lookups (SF1520) in the setting "
            "cpr.person_lookup_agreement, or those of the older service in cpr.lookup_agreement."
        ),
        not saved.subscription_agreement
        and words.text(
            "Enter the four UUIDs of the agreement on subscriptions (SF6002) in the setting "
            "cpr.subscription_agreement."
        ),
        not saved.task_number
        and words.text("Enter the task number of the delta files in the setting cpr.task_number."),
        reconcile.shared_agreement(db, agency.isil, saved),
    ]
    return [problem for problem in problems if problem]


def _advice(db: Database, agency: Agency) -> list[str]:
    """Advise an agency that uses the obsolete lookup service to move to SF1520."""
    saved = settings.load(db, agency.isil, CprSettings)
    if saved.uses_sf1520 or not saved.lookup_agreement:
        return []
    return [
        words.text(
            "Lookups use the obsolete service SF6008. Order SF1520, and enter its agreement in the setting "
            "cpr.person_lookup_agreement."
        )
    ]


def _clean_up(db: Database) -> dict[str, int]:
    """Delete CPR's expired rows, and return the count of each kind."""
    store.run(db, "upkeep.mark_unused")
    held = {"CPR's held changes of loaners who are gone": _holds.forget_expired(db)}
    return held | {what: store.run(db, f"upkeep.{name}").rowcount for name, what in _EXPIRING.items()}


INTEGRATION = Integration(
    name="cpr",
    title="CPR",
    jobs=("cpr_subscription_reconcile", "cpr_delta_import", "cpr_lookup"),
    settings=CprSettings,
    enabled=lambda db, agency: agency.cpr_enabled,
    problems=_problems,
    advice=_advice,
    holds=_holds.KINDS,
    backlog=lambda db: [Backlog(*row) for row in store.run(db, "upkeep.backlog")],
    clean_up=_clean_up,
    longest_wait=timedelta(days=2),
    longest_silence=timedelta(days=2),
)
