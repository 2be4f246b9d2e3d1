"""The nightly job: make the platform's list of subscriptions equal to ours, and look up who is owed it."""

from collections import Counter
from collections.abc import Callable
from datetime import datetime
from typing import TYPE_CHECKING, Any

from fbsflow import clock
from fbsflow.cpr import calls, loaners, store
from fbsflow.cpr.rules import Person
from fbsflow.cpr.settings import CprSettings
from fbsflow.cpr.wire import CprClient
from fbsflow.errors import InputError, PassingError, SetupError
from fbsflow.library import agencies, environment, locks, settings, staff_tasks
from fbsflow.library.database import Database
from fbsflow.library.runs import Outcome, counted

if TYPE_CHECKING:
    from fbsflow.serviceplatform.soap import SoapSession

# A lookup can bring a new number, which needs a round of its own.
_MAX_ROUNDS = 3


def agencies_due(db: Database) -> list[str]:
    """The enabled agencies, and the disabled ones that still have subscriptions."""
    return store.column(db, "subscriptions.agencies")


def run(db: Database, soap: "SoapSession", agency: str, *, look_up_all: bool = False) -> Outcome:
    environment.require_match(db)
    saved = settings.load(db, agency, CprSettings)
    if problem := shared_agreement(db, agency, saved):
        raise SetupError(problem)
    with locks.exclusive(db, f"cpr subscriptions {agency}", wait=True):
        if look_up_all:
            store.run(db, "subscriptions.owe_all_lookups", agency=agency)
        return _Night(db, CprClient(soap, agency, saved), agency, saved).run()


def shared_agreement(db: Database, agency: str, saved: CprSettings) -> str | None:
    if saved.subscription_agreement is None:
        return None
    agreement = saved.subscription_agreement.service_agreement
    other = store.column(db, "subscriptions.sharing_agreement", agency=agency, service_agreement=agreement)[0]
    if other is None:
        return None
    return (
        f"{agency} and {other} have the same cpr.subscription_agreement, so each would end the other's "
        "subscriptions. Give each its own."
    )


class _Night:
    def __init__(self, db: Database, client: CprClient, agency: str, saved: CprSettings) -> None:
        self.db, self.client, self.agency, self.saved = db, client, agency, saved
        self.held = client.subscribed()
        self.counts: Counter[str] = Counter()
        self.fault: PassingError | None = None
        self.set_aside = set(self._column("set_aside", tries=calls.TRIES))
        self.tried: dict[str, set[str]] = {"subscribe": set(), "unsubscribe": set(), "lookup": set()}

    def run(self) -> Outcome:
        for round_number in range(_MAX_ROUNDS):
            wanted = set(self._column("wanted"))
            if round_number == 0:
                self._ask_before_removing(len(self.held - wanted))
            self._note_what_is_held(wanted)
            renumbered = self.counts["renumbered"]
            self._call("subscribe", self.client.subscribe, self._subscribed, wanted - self.held)
            self._call("unsubscribe", self.client.unsubscribe, self._unsubscribed, self.held - wanted)
            owed = set(self._column("lookups_owed", today=clock.today())) & wanted
            self._call("lookup", self.client.look_up, self._looked_up, owed)
            if self.counts["renumbered"] == renumbered:
                break
        outcome = self._outcome()
        if self.fault:
            raise PassingError(
                f"{counted(self.counts['postponed'], 'call')} must be made again. {self.fault}"
            )
        store.run(self.db, "subscriptions.drop_hold", agency=self.agency)
        return outcome

    def _ask_before_removing(self, removals: int) -> None:
        allowed = max(
            self.saved.removals_without_asking, len(self.held) * self.saved.max_removal_percent / 100
        )
        enabled = agencies.get(self.db, self.agency).cpr_enabled
        if enabled and removals > allowed and not self._column("hold", removals=removals)[0]:
            text = (
                f"The run would end {removals:,} of {counted(len(self.held), 'CPR subscription')}, so it "
                "stopped. If that many loaners are really gone, run "
                f"`fbsflow cpr approve-removals --agency {self.agency}`; otherwise mend the loaners."
            )
            staff_tasks.open_task(self.db, self.agency, "cpr.many_removals", self.agency, text)
            raise InputError(text)
        staff_tasks.resolve(self.db, self.agency, "cpr.many_removals", self.agency)

    def _note_what_is_held(self, wanted: set[str]) -> None:
        """The platform's word counts. A number gets its row before its call, so a crash loses no lookup."""
        ours = dict(store.run(self.db, "subscriptions.ours", agency=self.agency).fetchall())
        self._set([cpr for cpr in self.held if not ours.get(cpr)], subscribed=True)
        self._set([cpr for cpr in wanted - self.held if ours.get(cpr, True)], subscribed=False)
        if gone := list(ours.keys() - wanted - self.held):
            with store.writing_loaners(self.db):
                calls.accept(self.db, self.agency, gone)
                self._forget(gone)

    def _call(
        self, action: str, call: Callable[[str], Any], save: Callable[..., None], due: set[str]
    ) -> None:
        numbers = due - self.set_aside - self.tried[action]
        self.tried[action] |= numbers
        batch = calls.Calls(self.db, self.agency, action, call, save)
        batch.make(numbers, self.client.calls_at_a_time)
        self.counts.update({action: batch.counts.pop("done", 0), **batch.counts})
        self.fault = batch.last_fault or self.fault

    def _subscribed(self, answers: dict[str, str], _: datetime) -> None:
        self._set(list(answers), subscribed=True)
        self.held.update(answers)

    def _unsubscribed(self, answers: dict[str, str], _: datetime) -> None:
        self._forget(list(answers))
        self.held.difference_update(answers)

    def _looked_up(self, answers: dict[str, Person], asked_at: datetime) -> None:
        self.counts.update(
            loaners.update(self.db, [self.agency], list(answers.values()), clock.today(), asked_at)
        )
        store.run(self.db, "subscriptions.looked_up", agency=self.agency, numbers=list(answers))

    def _forget(self, numbers: list[str]) -> None:
        """CPR no longer keeps these loaners current, so the library system may."""
        store.run(self.db, "subscriptions.forget", agency=self.agency, numbers=numbers)
        store.run(self.db, "subscriptions.hand_back", agency=self.agency, numbers=numbers)

    def _set(self, numbers: list[str], *, subscribed: bool) -> None:
        store.run(self.db, "subscriptions.set", agency=self.agency, numbers=numbers, subscribed=subscribed)

    def _column(self, name: str, **params: Any) -> list[Any]:
        return store.column(self.db, f"subscriptions.{name}", agency=self.agency, **params)

    def _outcome(self) -> Outcome:
        counts = self.counts
        added, removed, looked_up = (counts.pop(name) for name in ("subscribe", "unsubscribe", "lookup"))
        sentences = [counted(len(self.held), "CPR subscription")]
        sentences[0] += f": {added:,} added, {removed:,} ended." if added or removed else ", none changed."
        if looked_up:
            sentences.append(f"{looked_up:,} looked up: {loaners.in_words(counts)}.")
        if refused := counts["refused"] + len(self.set_aside):
            sentences.append(f"{counted(refused, 'number')} refused; see the staff tasks.")
        numbers = {
            "subscriptions": len(self.held),
            "added": added,
            "removed": removed,
            "looked_up": looked_up,
        }
        return Outcome(" ".join(sentences), {**numbers, "updated": 0, **+counts})
