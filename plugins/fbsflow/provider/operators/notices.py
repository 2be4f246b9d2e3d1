"""Operators that choose loaners' notices and send them."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from airflow.sdk import Context, SkipMixin
from airflow.sdk.exceptions import AirflowSkipException

from fbsflow import words
from fbsflow.errors import InputError, SetupError
from fbsflow.notices.kinds import CHANNELS, Kind
from fbsflow.provider.assets import NEW_LOANERS, NEW_LOANERS_IF_ANY
from fbsflow.provider.operators.base import FindAgenciesOperator, LibraryOperator, ShardOperator
from fbsflow.provider.params import argument, named_agency, one_of, triggered_by

if TYPE_CHECKING:
    from fbsflow.library.database import Database
    from fbsflow.library.runs import Outcome
    from fbsflow.notices.mailer import Connect


class FindNoticeAgenciesOperator(FindAgenciesOperator):
    """Lists the agencies that have notices switched on.

    :param agency: Only this agency, by its ISIL. Templated; falls back to the param `agency`.
    """

    console_page = "/notices"
    idle = words.text("No agency has notices switched on.")

    def find(self, db: "Database", context: Context) -> list[str]:
        from fbsflow.library import agencies, stops
        from fbsflow.notices.integration import enabled

        if only := named_agency(db, context, self.agency):
            return [only]
        if argument(context, "loaner"):
            raise InputError(
                words.text("A loaner's number belongs to an agency, so fill in the param agency too.")
            )
        return stops.without_stopped(
            db, "notices", [each.isil for each in agencies.every(db) if enabled(db, each)]
        )


class FindReceiptsOperator(FindNoticeAgenciesOperator):
    """Queues the receipts that are due, and lists the agencies that have any notice waiting.

    With the outlet `NEW_LOANERS_IF_ANY`, it also starts the CPR lookups that letters to new loaners wait for.

    :param agency: Only this agency, by its ISIL. Templated; falls back to the param `agency`.
    """

    idle = words.text("No notice is waiting.")

    def find(self, db: "Database", context: Context) -> list[str]:
        from fbsflow.notices import finding

        if NEW_LOANERS_IF_ANY in self.outlets:
            from fbsflow.cpr import protection, reconcile

            protection.follow_calendar(db)
            if waiting := reconcile.agencies_to_catch_up(db):
                context["outlet_events"][NEW_LOANERS_IF_ANY].add(NEW_LOANERS, {"agencies": len(waiting)})
        return [agency for agency in super().find(db, context) if finding.has_work(db, agency)]


class FindChannelsOperator(LibraryOperator, SkipMixin):
    """Skips the `SendNoticesOperator` and `SendPassedOnOperator` tasks after it that no agency needs."""

    console_page = "/notices"

    def run(self, db: "Database", context: Context) -> None:
        from fbsflow.library import agencies

        every = agencies.every(db)
        senders = [task for task in self.downstream_list if isinstance(task, _SendStepOperator)]
        used = [task for task in senders if any(task._is_used(db, each.isil) for each in every)]
        self.log.info("The tasks in use: %s.", ", ".join(sorted(task.task_id for task in used)) or "none")
        self.skip(context["ti"], [task for task in senders if task not in used])


class _NoticeOperator(ShardOperator):
    console_page = "/notices"

    def _request_statement(self, db: "Database", agency: str, context: Context, given: str | None) -> bool:
        """Queue a statement for the loaner that the run names. Return False if it names none."""
        from fbsflow.notices import actions

        if loaner := str(argument(context, "loaner", given, "")):
            actions.request_statement(
                db, agency, loaner, by=triggered_by(context), occasion=context["run_id"]
            )
        return bool(loaner)


class ChooseNoticesOperator(_NoticeOperator):
    """Finds who is due a notice, and by which channel. It sends nothing.

    :param agencies: An ISIL, or a list of them. Templated.
    :param kind: `due-soon` or `balance-statement`. Templated.
    :param loaner: For a statement: only this loaner. Templated; falls back to the param `loaner`.
    """

    template_fields: Sequence[str] = ("agencies", "kind", "loaner")
    is_step = True

    def __init__(self, *, kind: str, loaner: str | None = None, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.kind = str(kind)
        self.loaner = loaner

    def work(self, db: "Database", client: None, agency: str, context: Context) -> "Outcome":
        from fbsflow.notices import sending

        kind = _kind(self.kind)
        asked = kind is Kind.BALANCE_STATEMENT and self._request_statement(db, agency, context, self.loaner)
        return sending.choose(db, agency, kind, find=not asked)


class _SendOperator(_NoticeOperator):
    template_fields: Sequence[str] = ("agencies", "smtp_conn_id", "conn_id")

    def __init__(
        self, *, smtp_conn_id: str = "fbsflow_smtp", conn_id: str = "serviceplatformen", **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.smtp_conn_id = smtp_conn_id
        self.conn_id = conn_id
        self._platform: Any = None

    def run(self, db: "Database", context: Context) -> dict[str, str]:
        """Log in to Serviceplatformen if a channel needs it, send, and return each agency's summary."""
        from fbsflow.provider.hooks import ServiceplatformenHook

        with ExitStack() as stack:
            if any(self._needs_platform(db, agency) for agency in self.agencies):
                self._platform = stack.enter_context(ServiceplatformenHook(self.conn_id).rest())
            return super().run(db, context)

    @contextmanager
    def client(self) -> Iterator["Connect | None"]:
        from fbsflow.provider.smtp import MailHook

        yield MailHook(self.smtp_conn_id).connect

    def _needs_platform(self, db: "Database", agency: str) -> bool:
        from fbsflow.notices import sending

        try:
            return sending.needs_platform(db, agency)
        except SetupError:
            return False  # The agency's own turn reports its broken settings.


class _SendStepOperator(_SendOperator):
    """Base class of the steps that send one kind of notice. A step is skipped where it is not in use."""

    template_fields: Sequence[str] = (*_SendOperator.template_fields, "kind")
    is_step = True
    _quiet_when_idle = True

    def __init__(self, *, kind: str, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.kind = str(kind)

    def run(self, db: "Database", context: Context) -> dict[str, str]:
        _kind(self.kind)
        if not any(self._is_used(db, agency) for agency in self.agencies):
            raise AirflowSkipException("The agency's channels do not need this task.")
        return super().run(db, context)

    def work(self, db: "Database", client: "Connect | None", agency: str, context: Context) -> "Outcome":
        sent = self._send(db, client, agency)
        # The run's counts are added up, and the step that chooses has counted what is held.
        return replace(sent, counts={name: count for name, count in sent.counts.items() if name != "held"})

    def _is_used(self, db: "Database", agency: str) -> bool:
        try:
            return self._is_needed_by(db, agency)
        except SetupError:
            return False  # Choosing has failed for this agency, and says why.

    def _is_needed_by(self, db: "Database", agency: str) -> bool:
        raise NotImplementedError

    def _send(self, db: "Database", connect: "Connect | None", agency: str) -> "Outcome":
        raise NotImplementedError


class SendNoticesOperator(_SendStepOperator):
    """Sends the waiting notices of one kind through one channel.

    :param agencies: An ISIL, a list of them, or the output of `ChooseNoticesOperator`. Templated.
    :param kind: `due-soon`, `balance-statement`, `loan-receipt` or `return-receipt`. Templated.
    :param channel: `digital_post`, `nemsms`, `email`, `remote_print` or `letter`. Templated.
    :param smtp_conn_id: The Airflow connection to the mail server, for `email`. Templated.
    :param conn_id: The Airflow connection to Serviceplatformen, for its three channels. Templated.
    """

    template_fields: Sequence[str] = (*_SendStepOperator.template_fields, "channel")

    def __init__(self, *, kind: str, channel: str, **kwargs: Any) -> None:
        super().__init__(kind=kind, **kwargs)
        self.channel = channel

    def run(self, db: "Database", context: Context) -> dict[str, str]:
        one_of("channel", self.channel, CHANNELS)
        return super().run(db, context)

    @contextmanager
    def client(self) -> Iterator["Connect | None"]:
        with super().client() if self.channel == "email" else nullcontext() as connect:
            yield connect

    def _send(self, db: "Database", connect: "Connect | None", agency: str) -> "Outcome":
        from fbsflow.notices import sending

        kind = _kind(self.kind)
        return sending.send(db, agency, kind, self.channel, connect=connect, platform=self._platform)

    def _needs_platform(self, db: "Database", agency: str) -> bool:
        return self.channel not in ("email", "letter")

    def _is_needed_by(self, db: "Database", agency: str) -> bool:
        from fbsflow.notices import sending

        return self.channel in sending.channels_in_use(db, agency, _kind(self.kind))


class SendPassedOnOperator(_SendStepOperator):
    """Sends the notices that were passed on to a channel whose task had already run.

    Put it after the `SendNoticesOperator` tasks, with `trigger_rule="none_failed"`. It takes their
    arguments, except `channel`. If `FindChannelsOperator` can skip it, end the DAG with `all_succeeded`.
    """

    def _send(self, db: "Database", connect: "Connect | None", agency: str) -> "Outcome":
        from fbsflow.notices import sending

        return sending.send_passed_on(db, agency, _kind(self.kind), connect=connect, platform=self._platform)

    def _needs_platform(self, db: "Database", agency: str) -> bool:
        from fbsflow.notices import sending

        return self._is_used(db, agency) and sending.needs_platform(db, agency, _kind(self.kind))

    def _is_needed_by(self, db: "Database", agency: str) -> bool:
        from fbsflow.library.settings import load
        from fbsflow.notices.settings import NoticeSettings

        settings, kind = load(db, agency, NoticeSettings), _kind(self.kind)
        return settings.lists_channels(kind) and len(settings.channels(kind)) > 1


class SendReceiptsOperator(_SendOperator):
    """Sends loan and return receipts, and any other notice that is waiting, through every channel.

    :param agencies: An ISIL, or a list of them. Templated.
    :param smtp_conn_id: The Airflow connection to the mail server. Templated.
    :param conn_id: The Airflow connection to Serviceplatformen; read only if a channel needs it. Templated.
    """

    def work(self, db: "Database", client: "Connect", agency: str, context: Context) -> "Outcome":
        from fbsflow.notices import sending

        return sending.send_receipts(db, agency, client, platform=self._platform)


class SendRemindersOperator(_SendOperator):
    """Chooses and sends reminders of loans that are soon due. It takes `SendReceiptsOperator`'s arguments."""

    def work(self, db: "Database", client: "Connect", agency: str, context: Context) -> "Outcome":
        from fbsflow.notices import sending

        return sending.send_reminders(db, agency, client, platform=self._platform)


class SendStatementsOperator(_SendOperator):
    """Chooses and sends this month's balance statements. It takes `SendReceiptsOperator`'s arguments.

    :param loaner: Only this loaner. Templated; falls back to the param `loaner`.
    """

    template_fields: Sequence[str] = (*_SendOperator.template_fields, "loaner")

    def __init__(self, *, loaner: str | None = None, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.loaner = loaner

    def work(self, db: "Database", client: "Connect", agency: str, context: Context) -> "Outcome":
        from fbsflow.notices import sending

        asked = self._request_statement(db, agency, context, self.loaner)
        return sending.send_statements(db, agency, client, monthly=not asked, platform=self._platform)


def _kind(name: str) -> Kind:
    return Kind(one_of("kind", name, list(Kind)))
