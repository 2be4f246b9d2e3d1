"""Records what the debtor system answered, and sums up a run."""

import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from decimal import Decimal

from fbsflow import words
from fbsflow.errors import PassingError
from fbsflow.library import outbox, staff_tasks, stops
from fbsflow.library.database import Database
from fbsflow.library.runs import Outcome
from fbsflow.oir import store
from fbsflow.oir.preparing import Call
from fbsflow.oir.settings import Sender
from fbsflow.oir.wire import Remark, Verdict, has_old_classes
from fbsflow.serviceplatform.refusals import DoubtedRefusalError

SUSPENDED = "oir.suspended"
_RECORD_EVERY_SECONDS = 0.3


class Answers:
    """Records the debtor system's answers in batches. After a crash, the unrecorded calls are resent."""

    def __init__(self, db: Database, sender: Sender) -> None:
        self._db = db
        self._sender = sender
        self._agency = sender.agency.isil
        self._pending: list[tuple[Call, Verdict]] = []
        self._recorded_at = time.monotonic()
        self._amount = Decimal(0)
        self.counts = Counter(claims=0, reductions=0, suspended=0, unanswered=0)

    def add(self, call: Call, answer: Verdict | PassingError) -> None:
        """Take one call's answer or failure. Answers are recorded a few times a second."""
        if isinstance(answer, PassingError):
            outbox.postpone(self._db, [call.id], words.of_error(answer))
            self.counts["doubted" if isinstance(answer, DoubtedRefusalError) else "unanswered"] += 1
        else:
            self._pending.append((call, answer))
        if time.monotonic() > self._recorded_at + _RECORD_EVERY_SECONDS:
            self.record()

    def record(self) -> None:
        """Record the answers that were added since the last time, in one transaction."""
        pending, self._pending, self._recorded_at = self._pending, [], time.monotonic()
        if not pending:
            return
        accepted: dict[str, list[Call]] = defaultdict(list)
        with store.ledger(self._db, self._agency):
            for call, verdict in pending:
                if verdict.accepted:
                    accepted[_words(verdict.remarks)].append(call)
                elif verdict.judged and has_old_classes(call.request, self._sender):
                    self._build_again(call, verdict)
                    continue
                else:
                    self._suspend(call, verdict)
                self._open_tasks(call, verdict.remarks)
            for said, calls in accepted.items():
                self._accept(calls, said)

    def outcome(self, more: bool, *, stopped: bool = False) -> Outcome:
        """Sum up the run. `more` says that its time ran out, and `stopped` that an operator stopped it."""
        counts = self.counts
        claims = words.plural(
            "{n} claim ({amount} kr.)", "{n} claims ({amount} kr.)", counts["claims"], amount=self._amount
        )
        reductions = words.plural("{n} reduction", "{n} reductions", counts["reductions"])
        sent = claims if counts["claims"] else reductions
        if counts["claims"] and counts["reductions"]:
            sent = words.text("{claims} and {reductions}", claims=claims, reductions=reductions)
        sentences = {
            words.text("Sent {what} to the debtor system.", what=sent): counts["claims"]
            + counts["reductions"],
            words.plural(
                "Suspended {n} account after a refusal.",
                "Suspended {n} accounts after a refusal.",
                counts["suspended"],
            ): counts["suspended"],
            words.plural(
                "{n} call got no answer and will be sent again.",
                "{n} calls got no answer and will be sent again.",
                counts["unanswered"],
            ): counts["unanswered"],
            words.plural(
                "{n} call was refused, perhaps because of an outage, and will be sent again.",
                "{n} calls were refused, perhaps because of an outage, and will be sent again.",
                counts["doubted"],
            ): counts["doubted"],
            words.text("Time ran out; the next run goes on."): more,
            stops.STOPPED.summary: stopped,
        }
        said = words.joined(*(sentence for sentence, applies in sentences.items() if applies))
        return Outcome(said or words.text("Nothing to send."), dict(counts))

    def _accept(self, calls: list[Call], said: str) -> None:
        """Mark accepted calls and their claims and reductions as sent."""
        ids = [call.id for call in calls]
        outbox.finish(self._db, ids, "sent", said)
        [sent] = store.run(self._db, "answers.accept", calls=ids, accounts=[call.account for call in calls])
        self.counts.update(claims=sent.claims, reductions=sent.reductions)
        self._amount += sent.amount

    def _build_again(self, call: Call, verdict: Verdict) -> None:
        """Give up a call that was rejected with settings that are now corrected, and queue its content."""
        self._take_back(call, verdict)
        store.run(self._db, "answers.lift", account=call.account)
        loaner = store.account(self._db, call.account).loaner
        store.run(self._db, "planning.enqueue", agency=self._agency, loaner=loaner)

    def _suspend(self, call: Call, verdict: Verdict) -> None:
        self._take_back(call, verdict)
        self.counts["suspended"] += 1

    def _take_back(self, call: Call, verdict: Verdict) -> None:
        """Mark the call as refused, its account as suspended and its content as waiting."""
        errors = [remark for remark in verdict.remarks if remark.level == "error"]
        outbox.finish(self._db, [call.id], "refused", _words(errors))
        store.run(
            self._db,
            "answers.suspend",
            account=call.account,
            call=call.id,
            because="; ".join(
                f"{each.text} ({each.detail})" if each.detail else each.text for each in errors
            ),
            # An earlier attempt may have been taken, so the bill must not be paid at the library as well.
            claims_unsure=not call.first,
            # The debtor system may object to its amount, so a reduction that it judged is worked out again.
            reductions_unsure=not (call.first or verdict.judged),
        )

    def _open_tasks(self, call: Call, remarks: Sequence[Remark]) -> None:
        """Open a staff task for each level of remark that the agency wants one for."""
        for level in {remark.level for remark in remarks}:
            if not getattr(self._sender.settings, f"task_on_{level}"):
                continue
            said, account = _words([each for each in remarks if each.level == level]), str(call.account)
            texts = {
                "error": words.text(
                    "The debtor system refused a call, so account {account} is suspended: {said}. "
                    "Correct the cause, then lift the suspension: fbsflow oir lift {account}",
                    account=account,
                    said=said,
                ),
                "warning": words.text(
                    "The debtor system has a warning about account {account}: {said}. "
                    "Check the account there; nothing is held back for it.",
                    account=account,
                    said=said,
                ),
                "notification": words.text(
                    "The debtor system has a notification about account {account}: {said}. "
                    "Check the account there; nothing is held back for it.",
                    account=account,
                    said=said,
                ),
            }
            kind = SUSPENDED if level == "error" else f"oir.{level}"
            staff_tasks.open_task(self._db, self._agency, kind, account, texts[level])


def _words(remarks: Sequence[Remark]) -> str:
    """Join remarks into one line, without their free text."""
    return "; ".join(dict.fromkeys(remark.text.rstrip(".") for remark in remarks))[:1000]
