"""The jobs that send notices. Each is safe to run alone, again, and at the same time as another.

`choose`, `send` and `send_passed_on` are the steps of a DAG. The other three do all the steps in one call.
"""

from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import nullcontext
from datetime import datetime

from fbsflow import words
from fbsflow.errors import FbsflowError, InputError, PassingError, SetupError
from fbsflow.library import agencies, environment, locks, stops
from fbsflow.library.database import Database
from fbsflow.library.runs import Outcome
from fbsflow.library.settings import load
from fbsflow.notices import _channels, _holding, _kombi, _round, _statuses, finding, loading, store
from fbsflow.notices.desk import desk_of
from fbsflow.notices.kinds import CHANNELS, RECEIPTS, Kind
from fbsflow.notices.mailer import Connect, Mailer
from fbsflow.notices.settings import NoticeSettings
from fbsflow.serviceplatform.rest import RestSession

BAD_ADDRESS = _round.BAD_ADDRESS
NO_RESPONSIBLE = _round.NO_RESPONSIBLE

_RECORDED_AS = {name: name.replace("email", "mail") for name in CHANNELS}
_ALWAYS_COUNTED = ("mailed", "letters", "dropped", "waiting", "failed")


def choose(
    db: Database, agency: str, kind: Kind, *, find: bool = True, now: datetime | None = None
) -> Outcome:
    """Queue the notices that are due, hold an unusual run, and give each its channel. It sends nothing.

    Without `find`, it only looks at those that are waiting, such as a statement on request.
    """
    return _run(db, agency, now, find=[kind] if find else [], kinds=[kind], channels=())


def send(
    db: Database,
    agency: str,
    kind: Kind,
    channel: str,
    *,
    connect: Connect | None = None,
    platform: RestSession | None = None,
    now: datetime | None = None,
) -> Outcome:
    """Send the waiting notices that go by one of `kinds.CHANNELS`.

    `email` needs `connect`, and the three channels of Serviceplatformen need `platform`. A notice that moves
    on to another channel leaves with that channel's step, or else with `send_passed_on`.
    """
    if channel not in CHANNELS:
        raise InputError(f"There is no channel {channel!r}. Choose one of {', '.join(CHANNELS)}.")
    if channel not in channels_in_use(db, agency, kind):
        return Outcome(words.text("The agency does not use this channel."))
    only = [_RECORDED_AS[channel]]
    return _run(db, agency, now, find=[], kinds=[kind], channels=only, connect=connect, platform=platform)


def send_passed_on(
    db: Database,
    agency: str,
    kind: Kind,
    *,
    connect: Connect | None = None,
    platform: RestSession | None = None,
    now: datetime | None = None,
) -> Outcome:
    """Send by all the agency's channels, in order, if a notice waits because a channel has passed it on.

    The steps of `send` run in any order, so one can pass a notice on to another that has already run.
    """
    if not store.any_passed_on(db, agency, kind):
        return _outcome(Counter())
    return _run(db, agency, now, find=[], kinds=[kind], connect=connect, platform=platform)


def channels_in_use(db: Database, agency: str, kind: Kind) -> list[str]:
    """List the agency's channels for this kind, in order, by their names in `kinds.CHANNELS`."""
    names = {recorded: name for name, recorded in _RECORDED_AS.items()}
    return [names[each] for each in load(db, agency, NoticeSettings).channels(kind)]


def needs_platform(db: Database, agency: str, kind: Kind | None = None) -> bool:
    """Return whether any of the agency's channels, or of those for `kind`, goes through Serviceplatformen."""
    settings = load(db, agency, NoticeSettings)
    used = settings.channels(kind) if kind else settings.every_channel()
    return any(_channels.BY_NAME[each].awaits_status for each in used)


def check_platform(db: Database, agency: str, platform: RestSession) -> None:
    """Raise an error unless the agency can log in to the services that its channels need."""
    used = [_channels.BY_NAME[each] for each in load(db, agency, NoticeSettings).every_channel()]
    cvr = loading.cvr_of(agencies.get(db, agency))
    if any(each.awaits_status for each in used):
        if problem := _channels.why_no_sender(cvr):
            raise SetupError(problem)
        platform.log_in(_kombi.SENDING, str(cvr))
    if any(each.must_ask for each in used):
        platform.log_in(_kombi.ASKING, str(cvr))


def send_receipts(
    db: Database,
    agency: str,
    connect: Connect,
    *,
    platform: RestSession | None = None,
    now: datetime | None = None,
) -> Outcome:
    """Send the receipts that are due, and every other notice that is waiting."""
    return _run(db, agency, now, find=RECEIPTS, kinds=tuple(Kind), connect=connect, platform=platform)


def send_reminders(
    db: Database,
    agency: str,
    connect: Connect,
    *,
    platform: RestSession | None = None,
    now: datetime | None = None,
) -> Outcome:
    """Remind loaners of the loans that soon fall due."""
    kinds = [Kind.DUE_SOON]
    return _run(db, agency, now, find=kinds, kinds=kinds, connect=connect, platform=platform)


def send_statements(
    db: Database,
    agency: str,
    connect: Connect,
    *,
    monthly: bool = True,
    platform: RestSession | None = None,
    now: datetime | None = None,
) -> Outcome:
    """Send this month's balance statements. Without `monthly`, send only those that are waiting."""
    kinds = [Kind.BALANCE_STATEMENT]
    return _run(
        db, agency, now, find=kinds if monthly else [], kinds=kinds, connect=connect, platform=platform
    )


def _run(
    db: Database,
    agency: str,
    now: datetime | None,
    *,
    find: Collection[Kind],
    kinds: Sequence[Kind],
    channels: Sequence[str] | None = None,
    connect: Connect | None = None,
    platform: RestSession | None = None,
) -> Outcome:
    """Queue the kinds in `find`, and send `kinds` by `channels`. None means all of the agency's channels."""
    environment.require_match(db)
    with desk_of(db, agency, now) as desk, Mailer(connect) if connect else nullcontext() as mailer:
        if not desk.settings.enabled:
            return Outcome(words.text("Notices are switched off."))
        if stops.is_stopped(db, agency, "notices"):
            return stops.STOPPED
        _statuses.report_overdue(db, agency, desk.settings, desk.now)
        run = _round.Round(desk)
        for kind in kinds:
            # The receipts' run does not wait for a kind that another run is sending.
            wait = kind in find or len(kinds) == 1
            with locks.exclusive(db, finding.lock_name(agency, kind), wait=wait) as locked:
                if not locked:
                    continue
                if kind in find:
                    finding.queue(db, agency, kind, desk.settings, desk.now)
                held, dropped = _holding.review(desk, kind)
                run.counts.update(held=held, dropped=dropped)
                for name in desk.settings.channels(kind) if channels is None else channels:
                    run.deliver(kind, _channels.BY_NAME[name](desk, mailer, platform))
                run.choose(kind, only_new=channels != ())
    if run.troubles:
        raise _all_of(run.troubles)
    return _outcome(run.counts)


def _outcome(counts: Counter[str]) -> Outcome:
    """Sum up a run's counts in one sentence."""
    chosen = sum(count for name, count in counts.items() if name.startswith("for_"))
    sentences = {
        "mailed": words.plural("sent {n} mail", "sent {n} mails", counts["mailed"]),
        "digital_post": words.text("sent {n} by Digital Post", n=counts["digital_post"]),
        "nemsms": words.text("sent {n} by NemSMS", n=counts["nemsms"]),
        "remote_print": words.text("sent {n} by remote print", n=counts["remote_print"]),
        "letters": words.plural("made {n} letter", "made {n} letters", counts["letters"]),
        "chosen": words.plural("queued {n} notice", "queued {n} notices", chosen),
        "passed_on": words.text("passed {n} on to the next channel", n=counts["passed_on"]),
        "dropped": words.text("dropped {n} that no longer held or could reach no one", n=counts["dropped"]),
        "held": words.text("{n} held for approval", n=counts["held"]),
        "awaiting_cpr": words.text("{n} waiting for CPR", n=counts["awaiting_cpr"]),
        "waiting": words.text("{n} put off by the mail server", n=counts["waiting"]),
        "doubted": words.text("{n} refused, perhaps because of an outage", n=counts["doubted"]),
        "failed": words.text("{n} failed (see the staff tasks)", n=counts["failed"]),
        "stopped": words.text("stopped by an operator"),
    }
    counts["chosen"] = chosen
    said = [sentence for name, sentence in sentences.items() if counts[name]]
    summary = _as_sentence(words.joined(*said, separator=", ")) if said else words.text("Nothing to send.")
    return Outcome(summary, dict.fromkeys(_ALWAYS_COUNTED, 0) | dict(+counts))


def _as_sentence(said: str) -> str:
    """Make a list of clauses a sentence. In English it gets a capital, and in Danish a word in front."""
    sentence = words.Text(f"{said[0].upper()}{said[1:]}.")
    vars(sentence).update(vars(words.text("Notices: {said}.", said=said)))
    return sentence


def _all_of(troubles: list[FbsflowError]) -> FbsflowError:
    """Make one error that names each cause. It is retried unless all are about the set-up."""
    causes = list(dict.fromkeys(map(words.of_error, troubles)))
    kind = SetupError if all(isinstance(each, SetupError) for each in troubles) else PassingError
    return kind(words.joined(*causes[:4])) if causes[1:] else troubles[0]
