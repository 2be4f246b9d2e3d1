"""The buttons and links of the `cpr` tasks."""

from fbsflow.console._task_kinds import LOANER, Remedy, TaskKind
from fbsflow.console.access import Role
from fbsflow.cpr import actions as cpr

_APPROVE = Remedy(
    "approve", lambda visit, task: cpr.approve_removals(visit.db, task.agency, by=visit.name), Role.OPERATOR
)


KINDS = {
    "cpr.annulled": TaskKind(LOANER),
    "cpr.dead": TaskKind(LOANER),
    "cpr.duplicate": TaskKind(LOANER),
    "cpr.refused": TaskKind(LOANER),
    "cpr.many_removals": TaskKind(remedy=_APPROVE),
}
