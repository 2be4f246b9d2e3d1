"""For each kind of staff task: the button that mends it, and the page that shows what it is about."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any
from uuid import UUID

from markupsafe import Markup

from fbsflow.console import dags
from fbsflow.console.access import Role
from fbsflow.console.visit import Visit
from fbsflow.cpr import actions as cpr
from fbsflow.dst.period import Period
from fbsflow.errors import InputError
from fbsflow.invoices import actions as invoices
from fbsflow.notices import actions as notices
from fbsflow.oir import actions as oir


@dataclass(frozen=True)
class Remedy:
    name: str
    apply: Callable[[Visit, Any], object]
    role: Role = Role.LIBRARIAN


@dataclass(frozen=True)
class Link:
    name: str
    url: Callable[[Visit, Any], Markup]


@dataclass(frozen=True)
class TaskKind:
    link: Link | None = None
    remedy: Remedy | None = None


def _on_subject(name: str, action: Callable[..., object]) -> Remedy:
    return Remedy(name, lambda visit, task: action(visit.db, UUID(task.subject), by=visit.name))


def _delivery(name: str, *, resend: bool) -> Remedy:
    def deliver(visit: Visit, task: Any) -> None:
        period = Period.parse(task.subject)
        if period.month:
            dags.trigger(visit, "ddb_statistics_export", task, month=str(period), resend=resend)
        else:
            dags.trigger(visit, "dst_annual_report", task, year=period.year, resend=resend)

    return Remedy(name, deliver)


def _resend_notice(visit: Visit, task: Any) -> None:
    loaner = visit.loaner(visit.loaner_key(task.agency, task.subject))
    failed = visit.rows("notices", "last_failed", loaner=loaner.number)
    if not failed:
        raise InputError(visit.language.say("The notice that failed is no longer kept."))
    notices.resend(visit.db, task.agency, failed[0].id, by=visit.name)


def _page(name: str, path: str) -> Link:
    return Link(name, lambda visit, task: visit.url(path.format(task.subject), agency=task.agency))


def _searched(name: str, path: str) -> Link:
    return Link(
        name,
        lambda visit, task: visit.url(path, agency=task.agency, search=visit.sealed_search(task.subject)),
    )


_LOANER = Link(
    "loaner",
    lambda visit, task: visit.url(
        f"/loaners/{visit.loaner_key(task.agency, task.subject)}", agency=task.agency
    ),
)
_ACCOUNT = _page("account", "/debtor/accounts/{}")
_INVOICE = _page("invoice", "/invoices/{}")
_BILL = _searched("bill", "/debtor/claims")
_DELIVERIES = _searched("deliveries", "/statistics")
_APPROVE = Remedy(
    "approve", lambda visit, task: cpr.approve_removals(visit.db, task.agency, by=visit.name), Role.OPERATOR
)

KINDS = {
    "cpr.annulled": TaskKind(_LOANER),
    "cpr.dead": TaskKind(_LOANER),
    "cpr.duplicate": TaskKind(_LOANER),
    "cpr.refused": TaskKind(_LOANER),
    "cpr.many_removals": TaskKind(remedy=_APPROVE),
    "database.doubtful_claim": TaskKind(_BILL),
    "dst.at_risk": TaskKind(_DELIVERIES, _delivery("resend_report", resend=True)),
    "dst.swing": TaskKind(_DELIVERIES, _delivery("resend_report", resend=True)),
    "dst.stopped": TaskKind(_DELIVERIES, _delivery("retry_report", resend=False)),
    "dst.refused": TaskKind(_DELIVERIES, _delivery("retry_report", resend=False)),
    "dst.no_receipt": TaskKind(_DELIVERIES, _delivery("look_for_receipt", resend=False)),
    "invoices.duplicate": TaskKind(_INVOICE),
    "invoices.no_agency": TaskKind(_INVOICE),
    "invoices.receipt_refused": TaskKind(_INVOICE, _on_subject("resend_receipt", invoices.resend_receipt)),
    "notices.bad_address": TaskKind(_LOANER, Remedy("resend_notice", _resend_notice)),
    "notices.no_responsible": TaskKind(_LOANER, Remedy("resend_notice", _resend_notice)),
    "oir.suspended": TaskKind(_ACCOUNT, _on_subject("lift", oir.lift)),
    "oir.warning": TaskKind(_ACCOUNT),
    "oir.notification": TaskKind(_ACCOUNT),
    "oir.overpaid": TaskKind(_BILL),
    "oir.reduction_too_large": TaskKind(_BILL),
    "oir.parked": TaskKind(_page("parked", "/debtor/parked"), _on_subject("retry_message", oir.retry)),
}
