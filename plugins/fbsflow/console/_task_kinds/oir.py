"""The buttons and links of the `oir` tasks."""

from collections.abc import Callable
from dataclasses import replace

from fbsflow.console._task_kinds import BILL, Remedy, TaskKind, on_subject, page
from fbsflow.console.access import Role
from fbsflow.oir import actions, remedies

_ACCOUNT = page("account", "/debtor/accounts/{}")
_SET_ASIDE = page("set_aside", "/debtor/set-aside")
_MOVE = replace(on_subject("move", remedies.move_to_right_person), role=Role.OPERATOR)


def _on_bill(name: str, action: Callable[..., object]) -> Remedy:
    return Remedy(name, lambda visit, task: action(visit.db, task.agency, task.subject, by=visit.name))


KINDS = {
    "database.doubtful_claim": TaskKind(BILL),
    "oir.suspended": TaskKind(_ACCOUNT, on_subject("lift", actions.lift)),
    "oir.warning": TaskKind(_ACCOUNT),
    "oir.notification": TaskKind(_ACCOUNT),
    "oir.overpaid": TaskKind(BILL),
    "oir.reduction_too_large": TaskKind(BILL),
    "oir.parked": TaskKind(page("parked", "/debtor/parked"), on_subject("retry_message", actions.retry)),
    "oir.closed": TaskKind(BILL, _on_bill("cancel_claim", remedies.cancel_closed)),
    "oir.paid_at_desk": TaskKind(_SET_ASIDE, _on_bill("reduce_claim", remedies.reduce_paid)),
    "oir.contradicted": TaskKind(_SET_ASIDE),
    "oir.wrong_person": TaskKind(_ACCOUNT, _MOVE),
    "oir.wrong_payer": TaskKind(BILL),
    "oir.dead": TaskKind(_ACCOUNT),
    "oir.lone_reversal": TaskKind(BILL),
}
