"""Registers notices with the doctor, housekeeping, the console and Beskedfordeler."""

from contextlib import suppress
from datetime import timedelta

from fbsflow import words
from fbsflow.errors import SetupError
from fbsflow.library import agencies, settings
from fbsflow.library.agencies import Agency
from fbsflow.library.database import Database
from fbsflow.library.integration import Backlog, Integration
from fbsflow.notices import _copies, _holding, _statuses, store
from fbsflow.notices.settings import NoticeSettings


def enabled(db: Database, agency: Agency) -> bool:
    return bool((settings.stored(db, agency.isil, NoticeSettings.section) or {}).get("enabled"))


def problems(db: Database, agency: Agency) -> list[str]:
    """List what in the agency's set-up keeps notices from being sent."""
    from fbsflow.notices import _channels, freemarker_engine, loading, overrides

    found: list[str] = []
    own = settings.load(db, agency.isil, NoticeSettings)
    used = own.every_channel()
    if "mail" in used and not own.sender_address:
        found.append(words.text("No mail can be sent. Set sender_address in the notices settings."))
    if any(_channels.BY_NAME[each].awaits_status for each in used):
        found += filter(None, [_channels.why_no_sender(loading.cvr_of(agency))])
    if "remote_print" in used and not own.print_type:
        found.append(_channels.NO_PRINT_TYPE)
    if any(name.endswith(".ftl") for name in overrides.sources(db, agency.isil)):
        try:
            freemarker_engine.command()
        except SetupError as error:
            found.append(words.of_error(error))
    return found


def mail_senders(db: Database, only: str | None = None) -> list[str]:
    """List the sender addresses of the agencies that send mail, or of `only` one."""
    found = []
    for isil in [only] if only else [each.isil for each in agencies.every(db) if enabled(db, each)]:
        with suppress(SetupError):  # `problems` reports broken settings.
            own = settings.load(db, isil, NoticeSettings)
            found += [own.sender_address] if own.sender_address and "mail" in own.every_channel() else []
    return found


def _advice(db: Database, agency: Agency) -> list[str]:
    """Warn if Digital Post or NemSMS is used without CPR lookups."""
    used = settings.load(db, agency.isil, NoticeSettings).every_channel()
    if agency.cpr_enabled or not used & {"digital_post", "nemsms"}:
        return []
    return [
        words.text(
            "With a mistyped CPR number, Digital Post goes to a stranger. "
            "Switch on cpr_enabled, so that each number is checked against the loaner's name first."
        )
    ]


def backlog(db: Database) -> list[Backlog]:
    """Count the waiting notices of each agency that has notices switched on."""
    sending = {agency.isil for agency in agencies.every(db) if enabled(db, agency)}
    return [each for each in store.backlog(db) if each.agency in sending]


def clean_up(db: Database) -> dict[str, int]:
    """Delete notices and copies after `keep_days`, and a link to a loan once the loan is anonymised."""
    notices, wrong = 0, []
    for agency in agencies.every(db):
        try:
            days = settings.load(db, agency.isil, NoticeSettings).keep_days
        except SetupError as error:
            wrong.append(str(error))
            continue
        notices += store.forget(db, agency.isil, days)
        _holding.forget_orphans(db, agency.isil)
    _copies.run(db, "forget_untraceable")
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
    advice=_advice,
    backlog=backlog,
    clean_up=clean_up,
    holds=tuple(_holding.KINDS.values()),
    longest_silence=timedelta(hours=1),
)
RECEIVERS = (_statuses.RECEIVER,)
