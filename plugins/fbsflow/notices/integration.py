"""What notices tell the doctor, housekeeping and the console."""

from datetime import timedelta

from fbsflow.errors import SetupError
from fbsflow.library import agencies, settings
from fbsflow.library.agencies import Agency
from fbsflow.library.database import Database
from fbsflow.library.integration import Backlog, Integration
from fbsflow.notices import store
from fbsflow.notices.settings import NoticeSettings


def enabled(db: Database, agency: Agency) -> bool:
    return bool((settings.stored(db, agency.isil, NoticeSettings.section) or {}).get("enabled"))


def problems(db: Database, agency: Agency) -> list[str]:
    from fbsflow.notices import freemarker_engine, overrides

    found = []
    if not settings.load(db, agency.isil, NoticeSettings).sender_address:
        found.append("No mail can be sent. Set sender_address in the notices settings.")
    if any(name.endswith(".ftl") for name in overrides.sources(db, agency.isil)):
        try:
            freemarker_engine.command()
        except SetupError as error:
            found.append(str(error))
    return found


def backlog(db: Database) -> list[Backlog]:
    sending = {agency.isil for agency in agencies.every(db) if enabled(db, agency)}
    return [each for each in store.backlog(db) if each.agency in sending]


def clean_up(db: Database) -> dict[str, int]:
    """Who borrowed what is forgotten as soon as the library system has forgotten it."""
    notices, wrong = 0, []
    for agency in agencies.every(db):
        try:
            days = settings.load(db, agency.isil, NoticeSettings).keep_days
        except SetupError as error:
            wrong.append(str(error))
            continue
        notices += store.forget(db, agency.isil, days)
    links = store.forget_anonymised(db)
    if wrong:
        raise SetupError(" ".join(wrong))
    return {"notices": notices, "links to anonymised loans": links}


INTEGRATION = Integration(
    name="notices",
    title="Notices",
    jobs=("loaner_receipts", "due_soon_reminders", "balance_statements"),
    settings=NoticeSettings,
    enabled=enabled,
    problems=problems,
    backlog=backlog,
    clean_up=clean_up,
    longest_silence=timedelta(hours=1),
)
