"""Remind loaners of the loans that soon fall due: once for each loan and due day.

A run always looks at today, so it catches up a missed day, and a backfill sends nothing old. Each channel
is a task of its own, and is skipped where it is not in use. Where an agency lists several channels,
`passed_on` then sends the notices that moved on to a channel whose task had already run.

**When it is red:** look at it today, as a loaner who is not reminded may get a fee. The failed task's log
says whether the other side is down, or a connection or a setting is wrong.
`loaner_receipts` sends what is waiting when the channel works again. Clearing a task sends nothing twice.
"""

from datetime import timedelta

from airflow.sdk import dag, task_group

from fbsflow.notices.kinds import Kind, channels_of
from fbsflow.provider.assets import CPR_CHANGES, LIBRARY_DATA
from fbsflow.provider.house import all_succeeded, cron, house_defaults
from fbsflow.provider.operators.notices import (
    ChooseNoticesOperator,
    FindChannelsOperator,
    FindNoticeAgenciesOperator,
    SendNoticesOperator,
    SendPassedOnOperator,
)
from fbsflow.provider.params import agency_param

KIND = Kind.DUE_SOON


@dag(
    schedule=cron("0 7 * * *"),
    params={"agency": agency_param()},
    doc_md=__doc__,
    **house_defaults(tags=["notices"], timeout=timedelta(hours=2)),
)
def due_soon_reminders() -> None:
    agencies = FindNoticeAgenciesOperator(task_id="find_agencies", inlets=[LIBRARY_DATA, CPR_CHANGES])
    channels = FindChannelsOperator(task_id="find_channels")
    end = all_succeeded()

    @task_group
    def notify(agency: str) -> None:
        choose = ChooseNoticesOperator(task_id="choose", agencies=agency, kind=KIND)
        senders = [
            SendNoticesOperator(task_id=channel, agencies=choose.output, kind=KIND, channel=channel)
            for channel in channels_of(KIND)
        ]
        passed_on = SendPassedOnOperator(
            task_id="passed_on", agencies=choose.output, kind=KIND, trigger_rule="none_failed"
        )
        channels >> senders >> passed_on
        channels >> passed_on
        # A task that `find_channels` skips must not hide the failure of one before it.
        [choose, *senders, passed_on] >> end

    notify.expand(agency=agencies.output)


due_soon_reminders()
