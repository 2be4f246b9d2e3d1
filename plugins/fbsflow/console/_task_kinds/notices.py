"""The buttons and links of the `notices` tasks."""

from typing import Any

from fbsflow.console._task_kinds import LOANER, Link, Remedy, TaskKind
from fbsflow.console.visit import Visit
from fbsflow.errors import InputError
from fbsflow.notices import actions as notices


def _resend_notice(visit: Visit, task: Any) -> None:
    loaner = visit.loaner(visit.loaner_key(task.agency, task.subject))
    failed = visit.rows("notices", "last_failed", loaner=loaner.number)
    if not failed:
        raise InputError(visit.language.say("The notice that failed is no longer kept."))
    notices.resend(visit.db, task.agency, failed[0].id, by=visit.name)


KINDS = {
    "notices.bad_address": TaskKind(LOANER, Remedy("resend_notice", _resend_notice)),
    "notices.no_responsible": TaskKind(LOANER, Remedy("resend_notice", _resend_notice)),
    "notices.undelivered": TaskKind(LOANER, Remedy("resend_notice", _resend_notice)),
    "notices.wrong_email": TaskKind(LOANER),
    "notices.no_status": TaskKind(
        Link("notices", lambda visit, task: visit.url("/notices", agency=task.agency, state="unanswered"))
    ),
}
