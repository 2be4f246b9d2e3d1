"""Opens the configured database, or else the embedded one, migrated and ready."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from fbsflow import config
from fbsflow.library.database import Database, connect
from fbsflow.library.embedded import EmbeddedPostgres
from fbsflow.library.migrations import migrate


def embedded() -> EmbeddedPostgres:
    return EmbeddedPostgres(config.home() / "postgres")


@contextmanager
def library_url(*, migrated: bool = True) -> Iterator[str]:
    with ExitStack() as stack:
        url = config.database_url() or stack.enter_context(embedded().running()).ensure_database("fbsflow")
        if migrated:
            with connect(url) as db:
                migrate(db)
        yield url


@contextmanager
def open_library() -> Iterator[Database]:
    with library_url() as url, connect(url) as db:
        yield db
