"""Opens the configured database, or else the embedded one, and migrates it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from fbsflow import config
from fbsflow.library.database import Database, connect
from fbsflow.library.embedded import EmbeddedPostgres
from fbsflow.library.migrations import migrate


def embedded() -> EmbeddedPostgres:
    """Return the embedded PostgreSQL in `$FBSFLOW_HOME`, without starting it."""
    return EmbeddedPostgres(config.home() / "postgres")


@contextmanager
def library_url(*, migrated: bool = True) -> Iterator[str]:
    """Yield the database's URL. If none is configured, run the embedded server during the block."""
    with ExitStack() as stack:
        url = config.database_url() or stack.enter_context(embedded().running()).ensure_database("fbsflow")
        if migrated:
            with connect(url) as db:
                migrate(db)
        yield url


@contextmanager
def open_library() -> Iterator[Database]:
    """Yield a connection to the migrated database."""
    with library_url() as url, connect(url) as db:
        yield db
