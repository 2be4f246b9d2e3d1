"""The base classes of our operators.

A subclass imports its integration inside the method that uses it, so that parsing a DAG stays light.
"""

import re
import traceback
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, ClassVar

from airflow.sdk import BaseOperator, BaseOperatorLink, BaseSensorOperator, Context, conf
from airflow.sdk.exceptions import AirflowException, AirflowFailException, AirflowSkipException

from fbsflow import words
from fbsflow.errors import FbsflowError, InputError, RefusedError, SetupError, describe
from fbsflow.provider import _internals
from fbsflow.provider.params import named_agency

if TYPE_CHECKING:
    from fbsflow.library.database import Database
    from fbsflow.library.runs import Outcome

AGENCIES_LABEL = "{{ task.agencies | join(', ') | truncate(200) }}"
"""What the UI calls a mapped task that has several agencies."""


class ConsoleLink(BaseOperatorLink):
    """The button on a task that opens its page in the console."""

    @property
    def name(self) -> str:
        return "Open in fbsflow"

    def get_link(self, operator: BaseOperator, *, ti_key: Any) -> str:
        return operator.console_url() if isinstance(operator, LibraryOperator) else _console_url("/", [])


class LibraryOperator(BaseOperator):
    """Calls `run` with the library database.

    A failure is recorded, and reaches the log without personal data. A wrong input or set-up fails the
    task at once; anything else is retried.
    """

    ui_color = "#dcebe4"
    operator_extra_links = (ConsoleLink(),)
    sends: ClassVar[bool] = True
    """Whether to refuse to run against a database of another environment."""
    console_page: ClassVar[str] = "/"
    """The page of the console that the task links to."""
    is_step: ClassVar[bool] = False
    """Whether its result is joined with those of the run's other steps, in one record for each agency."""
    _quiet_when_idle: ClassVar[bool] = False

    def run(self, db: "Database", context: Context) -> Any:
        """Do the task's work. The result goes to XCom, so it holds ids and counts only."""
        raise NotImplementedError

    def execute(self, context: Context) -> Any:
        with self.library(context) as db:
            return self.run(db, context)

    def console_url(self) -> str:
        """Return the address of the task's page in the console."""
        return _console_url(self.console_page, self._works_for())

    @contextmanager
    def library(self, context: Context) -> Iterator["Database"]:
        """Connect to the library database, and turn an error in the block into a failure of the task."""
        from fbsflow.library import environment
        from fbsflow.provider.hooks import LibraryHook

        try:
            with LibraryHook().connect() as db, self.recording(db, context, self._recorded_for()):
                if self.sends:
                    environment.require_match(db)
                yield db
        except AirflowException:
            raise
        except Exception as error:
            failure = self._failure_for([error])
        else:
            return
        # Raised out here and stripped, so that the original and its text are not chained into the log.
        try:
            raise failure from None
        finally:
            failure.__context__ = None

    @contextmanager
    def recording(self, db: "Database", context: Context, agency: str | None) -> Iterator[None]:
        """Write an error in the block to the record of runs, and raise it again."""
        from fbsflow.library.runs import Outcome

        try:
            yield
        except AirflowException:
            raise
        except Exception as error:
            if not isinstance(error, FbsflowError):
                self.log.error("Raised at:\n%s", "".join(traceback.format_tb(error.__traceback__)))
            if not db.closed:
                self.report(db, context, agency, Outcome(describe(error)), ok=False)
            raise

    def report(
        self, db: "Database", context: Context, agency: str | None, outcome: "Outcome", *, ok: bool = True
    ) -> str:
        """Say what was done, in the log and in the record of runs. Return the summary."""
        from fbsflow.library import runs
        from fbsflow.provider import _steps

        summary = str(outcome.summary)
        (self.log.info if ok else self.log.error)("%s: %s", agency or "All agencies", summary)
        if self.is_step:
            kept = outcome if not ok or self._is_news(outcome) else runs.Outcome("")
            _steps.record(db, self.dag_id, context["run_id"], agency, self.task_id, kept, ok=ok)
        else:
            runs.record(db, self.dag_id, agency, outcome, ok=ok, run_id=context["run_id"])
        return summary

    def _mention(self, db: "Database", context: Context, agency: str | None, summary: str) -> None:
        """Log a step's success without adding it to the record of runs, and clear its earlier failure."""
        from fbsflow.library.runs import Outcome
        from fbsflow.provider import _steps

        self.log.info("%s: %s", agency or "All agencies", str(summary))
        _steps.record(db, self.dag_id, context["run_id"], agency, self.task_id, Outcome(""), ok=True)

    def _is_news(self, outcome: "Outcome") -> bool:
        """Say whether a step's success belongs in the record of runs, or only in the log."""
        return not self._quiet_when_idle or any(outcome.counts.values())

    def _works_for(self) -> list[str]:
        """List the ISILs of the agencies that this task is about."""
        return isils_in(getattr(self, "agencies", None) or getattr(self, "agency", None))

    def _recorded_for(self) -> str | None:
        """Return the agency under which a failure of the whole task is recorded."""
        return next(iter(isils_in(getattr(self, "agency", None))), None)

    def _failure_for(self, errors: list[BaseException], prefix: str = "") -> AirflowException:
        """Make the exception that ends the task. It is retried unless all errors need a person."""
        final = all(isinstance(error, InputError | SetupError | RefusedError) for error in errors)
        causes = " ".join(dict.fromkeys(describe(error) for error in errors))
        advice = "Clear this task when the cause is fixed" if final else "It is safe to run this task again"
        text = f"{prefix}{causes}\n{advice}. More in the console: {self.console_url()}"
        return AirflowFailException(text) if final else AirflowException(text)


class LibrarySensor(BaseSensorOperator, LibraryOperator):
    """Waits for something without holding a worker. It looks less and less often, up to every 5 minutes."""

    ui_color = "#f1ead2"
    is_step = True

    def __init__(self, **kwargs: Any) -> None:
        waiting = {"mode": "reschedule", "poke_interval": 15, "exponential_backoff": True, "max_wait": 300}
        super().__init__(**{**waiting, **kwargs})


class FindAgenciesOperator(LibraryOperator):
    """Lists the agencies that have work, for the next task to map over.

    :param agency: Only this agency, by its ISIL. Templated; falls back to the param `agency`.
    :param shards: Return at most this many lists of agencies, for a `ShardOperator`.
    """

    template_fields: Sequence[str] = ("agency",)
    idle: ClassVar[str] = words.text("Nothing to do.")

    def __init__(self, *, agency: str | None = None, shards: int | None = None, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.agency = agency
        self.shards = shards

    def find(self, db: "Database", context: Context) -> list[str]:
        """Return the ISILs of the agencies that have work."""
        raise NotImplementedError

    def run(self, db: "Database", context: Context) -> list[str] | list[list[str]]:
        from fbsflow.library.runs import Outcome

        agencies = self.find(db, context)
        if self.agency and (only := named_agency(db, context, self.agency)):
            agencies = [each for each in agencies if each == only]
        if agencies:
            self.log.info("The next tasks work for %s.", ", ".join(agencies))
        else:
            self.report(db, context, None, Outcome(self.idle))
        if self.shards is None:
            return agencies
        return [agencies[shard :: self.shards] for shard in range(min(self.shards, len(agencies)))]

    def _recorded_for(self) -> None:
        return None


class AgencyOperator(LibraryOperator):
    """Does one agency's work. A mapped task is labelled with the ISIL.

    :param agency: The agency's ISIL. Templated.
    """

    template_fields: Sequence[str] = ("agency",)

    def __init__(self, *, agency: str, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.agency = agency

    def work(self, db: "Database", context: Context) -> "Outcome":
        """Do the work for `self.agency`."""
        raise NotImplementedError

    def execute(self, context: Context) -> Any:
        _internals.label(context, "{{ task.agency }}")
        return super().execute(context)

    def run(self, db: "Database", context: Context) -> str:
        return self.report(db, context, self.agency, self.work(db, context))


class ShardOperator(LibraryOperator):
    """Does the work of one or more agencies, each in a thread with its own database connection.

    An agency that fails or hangs holds back no other. The task fails once all have had their turn.

    :param agencies: An ISIL, or a list of them. Templated.
    :param agencies_at_a_time: How many agencies to work for at once.
    """

    template_fields: Sequence[str] = ("agencies",)

    def __init__(self, *, agencies: list[str] | str, agencies_at_a_time: int = 8, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.agencies = agencies
        self.agencies_at_a_time = agencies_at_a_time

    @contextmanager
    def client(self) -> Iterator[Any]:
        """Open what the threads share, such as a SOAP session. Read Airflow connections here."""
        yield None

    def work(self, db: "Database", client: Any, agency: str, context: Context) -> "Outcome":
        """Do one agency's work."""
        raise NotImplementedError

    def execute(self, context: Context) -> Any:
        from fbsflow.library import agencies

        self.agencies = isils_in(self.agencies)
        _internals.label(context, AGENCIES_LABEL)
        with self.library(context) as db:
            for isil in self.agencies:
                agencies.get(db, isil)
            return self.run(db, context)

    def run(self, db: "Database", context: Context) -> dict[str, str]:
        from fbsflow.library.database import connect_again

        def turn(agency: str) -> str:
            with connect_again(db) as own, self.recording(own, context, agency):
                return self.report(own, context, agency, self.work(own, client, agency, context))

        turns: dict[str, Future[str]] = {}
        failed: dict[str, BaseException] = {}
        with self.client() as client:
            pool = ThreadPoolExecutor(self.agencies_at_a_time)
            try:
                for agencies in self._rounds(db, context):
                    turns |= {
                        agency: pool.submit(turn, agency) for agency in agencies if agency not in failed
                    }
                    failed = {agency: error for agency, each in turns.items() if (error := each.exception())}
            finally:
                # On a timeout, waiting for a thread that hangs would keep the task alive. It ends with us.
                pool.shutdown(wait=False, cancel_futures=True)
        if failed:
            raise self._failure_for(list(failed.values()), f"{', '.join(failed)} failed. ")
        return {agency: each.result() for agency, each in turns.items()}

    def _rounds(self, db: "Database", context: Context) -> Iterator[Iterable[str]]:
        """Yield lists of agencies to work for. Each is asked for when those before have had their turn."""
        yield self.agencies

    def _recorded_for(self) -> str | None:
        return self._works_for()[0] if self.is_step and len(self._works_for()) == 1 else None


class SoapShardOperator(ShardOperator):
    """A `ShardOperator` whose client is one `SoapSession`.

    :param conn_id: The Airflow connection to Serviceplatformen. Templated.
    """

    template_fields: Sequence[str] = ("agencies", "conn_id")

    def __init__(self, *, conn_id: str = "serviceplatformen", **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.conn_id = conn_id

    @contextmanager
    def client(self) -> Iterator[Any]:
        from fbsflow.provider.hooks import ServiceplatformenHook

        with ServiceplatformenHook(self.conn_id).get_conn() as soap:
            yield soap


class AnnounceChangesOperator(BaseOperator):
    """Updates its `outlets` with the counts of earlier tasks. It is skipped if they changed nothing.

    :param counts_from: The task that returned the counts. It may be mapped.
    :param changes: The names of the counts that mean that something has changed.
    """

    ui_color = LibraryOperator.ui_color
    operator_extra_links = LibraryOperator.operator_extra_links

    def __init__(self, *, counts_from: str, changes: Sequence[str], **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.counts_from = counts_from
        self.changes = changes

    def execute(self, context: Context) -> dict[str, int]:
        pulled = context["ti"].xcom_pull(task_ids=self.counts_from)
        total: Counter[str] = Counter()
        for counts in [pulled] if isinstance(pulled, Mapping) else pulled or ():
            total.update(counts or {})
        if not any(total[name] for name in self.changes):
            raise AirflowSkipException("Nothing has changed, so no asset is updated.")
        for asset in self.outlets:
            context["outlet_events"][asset].extra = dict(total)
        said = ", ".join(f"{count:,} {name}" for name, count in total.items())
        self.log.info("Updated %s: %s.", ", ".join(asset.name for asset in self.outlets), said)
        return dict(total)


def isils_in(given: Iterable[str] | str | None) -> list[str]:
    """Read ISILs from a list, or from the text that a template made of one or more."""
    if isinstance(given, str):
        return [each for each in re.findall(r"[^\s,'\"\[\]]+", given) if each != "None"]
    return list(given) if isinstance(given, Iterable) else []


def _console_url(page: str, agencies: list[str]) -> str:
    base = (conf.get("api", "base_url", fallback="") or "").rstrip("/")
    one = len(agencies) == 1 and re.fullmatch(r"[A-Z]{1,4}-[\w-]+", agencies[0], re.ASCII)
    return f"{base}/fbsflow{page}" + (f"?agency={agencies[0]}" if one else "")
