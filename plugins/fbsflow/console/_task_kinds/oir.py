"""The buttons and links of the `oir` tasks."""

from fbsflow.console._task_kinds import BILL, TaskKind, on_subject, page
from fbsflow.oir import actions as oir

_ACCOUNT = page("account", "/debtor/accounts/{}")

KINDS = {
    "database.doubtful_claim": TaskKind(BILL),
    "oir.suspended": TaskKind(_ACCOUNT, on_subject("lift", oir.lift)),
    "oir.warning": TaskKind(_ACCOUNT),
    "oir.notification": TaskKind(_ACCOUNT),
    "oir.overpaid": TaskKind(BILL),
    "oir.reduction_too_large": TaskKind(BILL),
    "oir.parked": TaskKind(page("parked", "/debtor/parked"), on_subject("retry_message", oir.retry)),
}
