"""The shapes that our operators have.

A subclass imports its integration inside the method that uses it, so that parsing a DAG stays light.
"""

import traceback
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, ClassVar

from airflow.sdk import BaseOperator, Context
from airflow.sdk.exceptions import AirflowException, AirflowFailException

from fbsflow.errors import FbsflowError, InputError, RefusedError, SetupError, describe

if TYPE_CHECKING:
    from fbsflow.library.database import Database
    from fbsflow.library.runs import Outcome

AGENCIES_LABEL = "{{ task.agencies | join(', ') | truncate(200) }}"
"""What the UI calls a mapped task that has several agencies."""


class LibraryOperator(BaseOperator):
    """Runs `run` with the library database.

    A failure is recorded and reaches the log without personal data. A wrong input or set-up fails the
    task at once; anything else is retried.
    """

    ui_color = "#dcebe4"
    sends: ClassVar[bool] = True
    """Whether to refuse to run against a database of another environment."""

    def run(self, db: "Database", context: Context) -> Any:
        """What this returns goes to XCom, so it holds ids and counts only."""
        raise NotImplementedError

    def execute(self, context: Context) -> Any:
        with self.library(context) as db:
            return self.run(db, context)

    @contextmanager
    def library(self, context: Context) -> Iterator["Database"]:
        from fbsflow.library import environment
        from fbsflow.provider.hooks import LibraryHook

        try:
            with LibraryHook().connect() as db, self.recording(db, context, getattr(self, "agency", None)):
                if self.sends:
                    environment.require_match(db)
                yield db
        except AirflowException:
            raise
        except Exception as error:
            failure = _failure_for([error])
        else:
            return
        # Raised out here and stripped, so that the original and its text are not chained into the log.
        try:
            raise failure from None
        finally:
            failure.__context__ = None

    @contextmanager
    def recording(self, db: "Database", context: Context, agency: str | None) -> Iterator[None]:
        """Write a failure inside the block to the record of runs, and let it go on."""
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
        """Say what was done, in the log and in the record of runs."""
        from fbsflow.library import runs

        (self.log.info if ok else self.log.error)("%s: %s", agency or "All agencies", outcome.summary)
        runs.record(db, self.dag_id, agency, outcome, ok=ok, run_id=context["run_id"])
        return outcome.summary


class FindAgenciesOperator(LibraryOperator):
    """A DAG's first task: lists the agencies that have work, for the next task to map over.

    With `shards`, it gives that many lists of agencies at most, for a `ShardOperator`.
    """

    idle: ClassVar[str] = "Nothing to do."

    def __init__(self, *, shards: int | None = None, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.shards = shards

    def find(self, db: "Database", context: Context) -> list[str]:
        raise NotImplementedError

    def run(self, db: "Database", context: Context) -> list[str] | list[list[str]]:
        from fbsflow.library.runs import Outcome

        agencies = self.find(db, context)
        if not agencies:
            self.report(db, context, None, Outcome(self.idle))
        if self.shards is None:
            return agencies
        return [agencies[shard :: self.shards] for shard in range(min(self.shards, len(agencies)))]


class AgencyOperator(LibraryOperator):
    """Does one agency's work. Mapped tasks are labelled by ISIL."""

    template_fields: Sequence[str] = ("agency",)

    def __init__(self, *, agency: str, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.agency = agency

    def work(self, db: "Database", context: Context) -> "Outcome":
        raise NotImplementedError

    def execute(self, context: Context) -> Any:
        context["map_index_template"] = "{{ task.agency }}"
        return super().execute(context)

    def run(self, db: "Database", context: Context) -> str:
        return self.report(db, context, self.agency, self.work(db, context))


class ShardOperator(LibraryOperator):
    """Does several agencies' work side by side, each in a thread with its own database connection.

    One that fails or hangs holds back no other; the task fails once all have had their turn.
    """

    template_fields: Sequence[str] = ("agencies",)

    def __init__(self, *, agencies: list[str], agencies_at_a_time: int = 8, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.agencies = agencies
        self.agencies_at_a_time = agencies_at_a_time

    @contextmanager
    def client(self) -> Iterator[Any]:
        """What the threads share, such as a SOAP session. Airflow connections are read here."""
        yield None

    def work(self, db: "Database", client: Any, agency: str, context: Context) -> "Outcome":
        raise NotImplementedError

    def execute(self, context: Context) -> Any:
        context["map_index_template"] = AGENCIES_LABEL
        return super().execute(context)

    def run(self, db: "Database", context: Context) -> dict[str, str]:
        from fbsflow.library.database import connect_again

        def turn(agency: str) -> str:
            with connect_again(db) as own, self.recording(own, context, agency):
                return self.report(own, context, agency, self.work(own, client, agency, context))

        with self.client() as client:
            pool = ThreadPoolExecutor(self.agencies_at_a_time)
            try:
                turns = {agency: pool.submit(turn, agency) for agency in self.agencies}
                wait(turns.values())
            finally:
                # On a timeout, waiting for a thread that hangs would keep the task alive. It ends with us.
                pool.shutdown(wait=False, cancel_futures=True)
        failed = {agency: error for agency, each in turns.items() if (error := each.exception())}
        if failed:
            raise _failure_for(list(failed.values()), f"{', '.join(failed)} failed. ")
        return {agency: each.result() for agency, each in turns.items()}


class SoapShardOperator(ShardOperator):
    """A `ShardOperator` whose client is one `SoapSession`."""

    def __init__(self, *, conn_id: str = "serviceplatformen", **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.conn_id = conn_id

    @contextmanager
    def client(self) -> Iterator[Any]:
        from fbsflow.provider.hooks import ServiceplatformenHook

        with ServiceplatformenHook(self.conn_id).get_conn() as soap:
            yield soap


def _failure_for(errors: list[BaseException], prefix: str = "") -> AirflowException:
    final = all(isinstance(error, InputError | SetupError | RefusedError) for error in errors)
    text = prefix + " ".join(dict.fromkeys(describe(error) for error in errors))
    return AirflowFailException(text) if final else AirflowException(text)
