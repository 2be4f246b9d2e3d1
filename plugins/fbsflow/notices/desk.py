"""Loads what sending, printing and previewing need of one agency, and records their failures."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, datetime

from fbsflow import clock, words
from fbsflow.library import references, settings, staff_tasks
from fbsflow.library.database import Database
from fbsflow.notices import loading, overrides, store
from fbsflow.notices.facts import Facts, Names, Notice
from fbsflow.notices.rendering import Renderer
from fbsflow.notices.settings import NoticeSettings
from fbsflow.notices.template_error import TemplateError


@dataclass(frozen=True)
class Desk:
    """One agency's database connection, settings, names and templates, for one run."""

    db: Database
    agency: str
    now: datetime
    settings: NoticeSettings
    names: Names
    renderer: Renderer

    @property
    def day(self) -> date:
        return clock.day_of(self.now)

    def facts_of(self, notices: Sequence[Notice]) -> Facts:
        """Read the library's present data for a batch of notices."""
        return loading.facts_of(self.db, self.agency, self.names, notices, self.day)

    def fail(self, notice: Notice, task: str, cause: str, remedy: str) -> None:
        """Mark the notice as failed, and open a staff task about its loaner."""
        loaner = references.to_loaner(self.db, self.agency, notice.loaner)
        said = words.text(
            "Notice {id} ({kind}) for loaner {loaner} was not sent: {cause}.",
            id=str(notice.id),
            kind=store.KIND_TITLES[notice.kind],
            loaner=loaner,
            cause=cause,
        )
        with self.db.transaction():
            if store.finish(self.db, "failed", {notice.id: cause}):
                staff_tasks.open_task(self.db, self.agency, task, loaner, words.joined(said, remedy))

    def fail_template(self, notice: Notice, error: TemplateError) -> None:
        """Mark the notice as failed, and open one staff task for the template that broke."""
        cause = words.of_error(error)
        remedy = words.text(
            "Fix or remove it with `fbsflow notice template`; the notices it stopped then go out."
        )
        with self.db.transaction():
            store.finish(self.db, "failed", {notice.id: cause}, template=error.template)
            staff_tasks.open_task(
                self.db, self.agency, overrides.TASK, error.template, words.joined(cause, remedy)
            )


@contextmanager
def desk_of(
    db: Database, agency: str, now: datetime | None = None, drafts: Mapping[str, str] | None = None
) -> Iterator[Desk]:
    """Load an agency's settings, names and templates. `drafts` replace saved templates of the same names."""
    names = loading.names_of(db, agency)
    own = overrides.sources(db, agency)
    for name in drafts or ():
        own.pop(name.removesuffix(".ftl"), None)
    with Renderer({**own, **(drafts or {})}) as renderer:
        yield Desk(db, agency, now or clock.now(), settings.load(db, agency, NoticeSettings), names, renderer)
