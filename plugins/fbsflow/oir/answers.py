"""Records what the debtor system answered, many answers to a transaction."""

import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from decimal import Decimal

from fbsflow.errors import PassingError
from fbsflow.library import outbox, staff_tasks
from fbsflow.library.database import Database
from fbsflow.library.runs import Outcome, counted
from fbsflow.oir import store
from fbsflow.oir.preparing import Call
from fbsflow.oir.settings import Sender
from fbsflow.oir.wire import Remark, Verdict

SUSPENDED = "oir.suspended"
_RECORD_EVERY_SECONDS = 0.3


class Answers:
    """An answer that dies unrecorded only means that its call is sent again."""

    def __init__(self, db: Database, sender: Sender) -> None:
        self._db = db
        self._sender = sender
        self._agency = sender.agency.isil
        self._pending: list[tuple[Call, Verdict]] = []
        self._recorded_at = time.monotonic()
        self._amount = Decimal(0)
        self.counts = Counter(claims=0, reductions=0, suspended=0, unanswered=0)

    def add(self, call: Call, answer: Verdict | PassingError) -> None:
        if isinstance(answer, PassingError):
            outbox.postpone(self._db, [call.id], str(answer))
            self.counts["unanswered"] += 1
        else:
            self._pending.append((call, answer))
        if time.monotonic() > self._recorded_at + _RECORD_EVERY_SECONDS:
            self.record()

    def record(self) -> None:
        pending, self._pending, self._recorded_at = self._pending, [], time.monotonic()
        if not pending:
            return
        accepted: dict[str, list[Call]] = defaultdict(list)
        with store.ledger(self._db, self._agency):
            for call, verdict in pending:
                if verdict.accepted:
                    accepted[_words(verdict.remarks)].append(call)
                else:
                    self._suspend(call, verdict)
                self._open_tasks(call, verdict.remarks)
            for words, calls in accepted.items():
                self._accept(calls, words)

    def outcome(self, more: bool) -> Outcome:
        counts, sentences = self.counts, []
        sent = []
        if counts["claims"]:
            sent.append(f"{counted(counts['claims'], 'claim')} ({self._amount:,.2f} kr.)")
        if counts["reductions"]:
            sent.append(counted(counts["reductions"], "reduction"))
        if sent:
            sentences.append(f"Sent {' and '.join(sent)} to the debtor system.")
        if counts["suspended"]:
            sentences.append(f"Suspended {counted(counts['suspended'], 'account')} after a refusal.")
        if counts["unanswered"]:
            sentences.append(f"{counted(counts['unanswered'], 'call')} got no answer and will be sent again.")
        if more:
            sentences.append("Time ran out; the next run goes on.")
        return Outcome(" ".join(sentences) or "Nothing to send.", dict(counts))

    def _accept(self, calls: list[Call], words: str) -> None:
        ids = [call.id for call in calls]
        outbox.finish(self._db, ids, "sent", words)
        [sent] = store.run(self._db, "answers.accept", calls=ids, accounts=[call.account for call in calls])
        self.counts.update(claims=sent.claims, reductions=sent.reductions)
        self._amount += sent.amount

    def _suspend(self, call: Call, verdict: Verdict) -> None:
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
            # The debtor system may object to its amount, so a reduction that it judged is worked out anew.
            reductions_unsure=not (call.first or verdict.judged),
        )
        self.counts["suspended"] += 1

    def _open_tasks(self, call: Call, remarks: Sequence[Remark]) -> None:
        for level in {remark.level for remark in remarks}:
            if not getattr(self._sender.settings, f"task_on_{level}"):
                continue
            words = _words([remark for remark in remarks if remark.level == level])
            if level == "error":
                kind = SUSPENDED
                text = (
                    f"The debtor system refused a call, so account {call.account} is suspended: {words}. "
                    f"Correct the cause, then lift the suspension: fbsflow oir lift {call.account}"
                )
            else:
                kind = f"oir.{level}"
                text = (
                    f"The debtor system has a {level} about account {call.account}: {words}. "
                    "Check the account there; nothing is held back for it."
                )
            staff_tasks.open_task(self._db, self._agency, kind, str(call.account), text)


def _words(remarks: Sequence[Remark]) -> str:
    return "; ".join(dict.fromkeys(remark.text.rstrip(".") for remark in remarks))[:1000]
