"""Makes the platform's list of subscriptions equal to ours, and looks up the loaners who need it.

The nightly steps are `compare`, `subscribe`, `unsubscribe` and `look_up`. Each finds its work in the table
`cpr_subscriptions`, and can run alone. `catch_up` does the urgent part between the nights.
"""

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from typing import TYPE_CHECKING, Any

from fbsflow import clock, words
from fbsflow.cpr import _holds, calls, loaners, store
from fbsflow.cpr.rules import Person
from fbsflow.cpr.settings import CprSettings
from fbsflow.cpr.wire import CprClient
from fbsflow.errors import InputError, PassingError, SetupError
from fbsflow.library import environment, locks, settings, stops
from fbsflow.library.database import Database
from fbsflow.library.runs import Outcome

if TYPE_CHECKING:
    from fbsflow.serviceplatform.soap import SoapSession

# A lookup can bring a new number, or be overtaken by a file. Either needs another round.
_MAX_ROUNDS = 3
_CATCH_UP_AT_MOST = 2000


def agencies_due(db: Database) -> list[str]:
    """List the agencies for the nightly run: enabled ones, and disabled ones with subscriptions left.

    Stopped agencies are left out.
    """
    return stops.without_stopped(db, "cpr", store.column(db, "subscriptions.agencies"))


def agencies_to_catch_up(db: Database) -> list[str]:
    """List the agencies that have loaners to look up before the night, and agreements to do it with."""
    return [
        agency
        for agency in agencies_due(db)
        if (store.column(db, "subscriptions.urgent", agency=agency, limit=1) or _holds.corrected(db, agency))
        and _is_set_up(db, agency)
    ]


def run(db: Database, soap: "SoapSession", agency: str, *, look_up_all: bool = False) -> Outcome:
    """Compare, subscribe, unsubscribe and look up. Then raise an InputError if removals are held."""

    def steps(night: _Night) -> Outcome:
        night.compare(look_up_all)
        night.subscribe()
        night.unsubscribe()
        night.look_up()
        if held := _holds.removals_waiting(db, agency):
            raise InputError(
                words.text(
                    "The run would end {held} of {all} CPR subscriptions, so those are held. If that many "
                    "loaners are really gone, run `fbsflow cpr approve-removals --agency {agency}`; "
                    "otherwise fix the loaners.",
                    held=held,
                    all=night.subscriptions(),
                    agency=agency,
                )
            )
        return night.summary()

    return _step(db, soap, agency, steps)


def compare(db: Database, soap: "SoapSession", agency: str, *, look_up_all: bool = False) -> Outcome:
    """Fetch the platform's list of subscriptions, and note where it differs from the loaners."""
    return _step(db, soap, agency, lambda night: night.compare(look_up_all))


def subscribe(db: Database, soap: "SoapSession", agency: str) -> Outcome:
    """Subscribe to each loaner's number that the platform does not have."""
    return _step(db, soap, agency, _Night.subscribe)


def unsubscribe(db: Database, soap: "SoapSession", agency: str) -> Outcome:
    """End the subscriptions that no loaner needs. If they are unusually many, they are held."""
    return _step(db, soap, agency, _Night.unsubscribe)


def look_up(db: Database, soap: "SoapSession", agency: str) -> Outcome:
    """Look up the subscribed loaners who are due for it, and move the subscription of a replaced number."""
    return _step(db, soap, agency, _Night.look_up)


def catch_up(db: Database, soap: "SoapSession", agency: str) -> Outcome:
    """Subscribe to and look up at most 2,000 new loaners, and others whose lookup should not wait."""
    return _step(db, soap, agency, _Night.catch_up, wait=False)


def shared_agreement(db: Database, agency: str, saved: CprSettings) -> str | None:
    """Return an error text if another agency has the same agreement on subscriptions, or else None."""
    if saved.subscription_agreement is None:
        return None
    agreement = saved.subscription_agreement.service_agreement
    other = store.column(db, "subscriptions.sharing_agreement", agency=agency, service_agreement=agreement)[0]
    if other is None:
        return None
    return words.text(
        "{agency} and {other} have the same cpr.subscription_agreement, so each would end the other's "
        "subscriptions. Give each its own.",
        agency=agency,
        other=other,
    )


def _is_set_up(db: Database, agency: str) -> bool:
    with suppress(SetupError):
        saved = settings.load(db, agency, CprSettings)
        return bool(saved.subscription_agreement and (saved.uses_sf1520 or saved.lookup_agreement))
    return False


def _step(
    db: Database, soap: "SoapSession", agency: str, work: Callable[["_Night"], Outcome], *, wait: bool = True
) -> Outcome:
    """Run `work` under the agency's lock. Afterwards, raise a PassingError if a call must be retried."""
    environment.require_match(db)
    if stops.is_stopped(db, agency, "cpr"):
        return stops.STOPPED
    saved = settings.load(db, agency, CprSettings)
    if problem := shared_agreement(db, agency, saved):
        raise SetupError(problem)
    with locks.exclusive(db, f"cpr subscriptions {agency}", wait=wait) as free:
        if not free:
            return Outcome(words.text("Another run is looking up this agency's loaners."), {"looked_up": 0})
        night = _Night(db, CprClient(soap, agency, saved), agency, saved)
        outcome = work(night)
    if night.fault:
        again = night.counts["postponed"] + night.counts["doubted"]
        said = words.plural("{n} call must be made again.", "{n} calls must be made again.", again)
        raise PassingError(words.joined(said if again else "", words.of_error(night.fault)))
    return outcome


class _Night:
    """Carries out the steps for one agency, and counts the results."""

    def __init__(self, db: Database, client: CprClient, agency: str, saved: CprSettings) -> None:
        self.db, self.client, self.agency, self.saved = db, client, agency, saved
        self.counts: Counter[str] = Counter()
        self.fault: PassingError | None = None
        self._set_aside = set(self._column("set_aside", tries=calls.TRIES))
        self._tried: dict[str, set[str]] = {"added": set(), "removed": set(), "looked_up": set()}
        self._answered: set[str] = set()

    def compare(self, look_up_all: bool) -> Outcome:
        if look_up_all:
            store.run(self.db, "subscriptions.owe_all_lookups", agency=self.agency)
        held, wanted = self.client.subscribed(), set(self._column("wanted"))
        ours = dict(store.run(self.db, "subscriptions.ours", agency=self.agency).fetchall())
        self._set([cpr for cpr in held if not ours.get(cpr)], subscribed=True)
        self._set([cpr for cpr in wanted - held if ours.get(cpr, True)], subscribed=False)
        if gone := list(ours.keys() - wanted - held):
            with store.writing_loaners(self.db, self.agency):
                calls.accept(self.db, self.agency, gone)
                self._forget(gone)
        counts = {"subscriptions": len(held), "to_add": len(wanted - held), "to_remove": len(held - wanted)}
        said = words.text(
            "{subscriptions}: {to_add} to add, {to_remove} to end.",
            **{**counts, "subscriptions": _subscriptions(len(held))},
        )
        return Outcome(said, counts)

    def subscribe(self, numbers: list[str] | None = None) -> Outcome:
        numbers = self._column("to_add") if numbers is None else numbers
        # A number gets its row before its call, so that a crash loses no lookup.
        self._set(numbers, subscribed=False)
        self._call("subscribe", "added", self.client.subscribe, self._subscribed, numbers)
        added = words.plural("{n} subscription added.", "{n} subscriptions added.", self.counts["added"])
        return self._outcome(added, "added")

    def unsubscribe(self) -> Outcome:
        numbers = self._column("to_remove")
        held = _holds.removals(self.db, self.agency, self.saved, numbers)
        due = [cpr for cpr in numbers if cpr not in held]
        self._call("unsubscribe", "removed", self.client.unsubscribe, self._unsubscribed, due)
        if due:
            _holds.removals_done(self.db, self.agency)
        said = words.plural("{n} subscription ended.", "{n} subscriptions ended.", self.counts["removed"])
        waiting = words.text("{n} held back; see `fbsflow holds`.", n=len(held)) if held else ""
        return self._outcome(words.joined(said, waiting), "removed", held=len(held))

    def look_up(self) -> Outcome:
        _holds.follow_corrections(self.db, self.agency)
        for _ in range(_MAX_ROUNDS):
            renumbered, overtaken = self.counts["renumbered"], self.counts["overtaken"]
            owed = self._column("lookups_owed", today=clock.today())
            self._tried["looked_up"] -= self._answered
            self._call("lookup", "looked_up", self.client.look_up, self._looked_up, owed)
            if self.counts["renumbered"] > renumbered:
                self.subscribe()
                self.unsubscribe()
            elif self.counts["overtaken"] == overtaken:
                break
        return self._outcome(self._lookups(), "looked_up", "updated")

    def catch_up(self) -> Outcome:
        _holds.follow_corrections(self.db, self.agency)
        urgent = list(dict.fromkeys(self._column("urgent", limit=_CATCH_UP_AT_MOST)))
        subscribed = set(self._column("subscribed_among", numbers=urgent))
        self.subscribe([cpr for cpr in urgent if cpr not in subscribed])
        owed = self._column("subscribed_among", numbers=urgent)
        self._call("lookup", "looked_up", self.client.look_up, self._looked_up, owed)
        return self._outcome(self._lookups(), "added", "looked_up", "updated")

    def subscriptions(self) -> int:
        return int(self._column("count")[0])

    def summary(self) -> Outcome:
        """Return the outcome of a run of all four steps."""
        total, added, removed = self.subscriptions(), self.counts["added"], self.counts["removed"]
        values = {"subscriptions": _subscriptions(total)}
        if added or removed:
            said = words.text(
                "{subscriptions}: {added} added, {removed} ended.", **values, added=added, removed=removed
            )
        else:
            said = words.text("{subscriptions}, none changed.", **values)
        said = words.joined(said, self._lookups() if self.counts["looked_up"] else "")
        return self._outcome(said, "added", "removed", "looked_up", "updated", subscriptions=total)

    def _call(
        self, action: str, count: str, call: Callable[[str], Any], save: Callable[..., None], due: list[str]
    ) -> None:
        """Make one kind of call for the due numbers, except those already tried or refused too often."""
        untried = [cpr for cpr in due if cpr not in self._tried[count]]
        self._tried[count].update(untried)
        numbers = [cpr for cpr in untried if cpr not in self._set_aside]
        batch = calls.Calls(self.db, self.agency, action, call, save)
        try:
            batch.make(numbers, self.client.calls_at_a_time)
        except PassingError as error:
            # One service can be down while the other answers.
            batch.last_fault = error
        self.counts.update({count: batch.counts.pop("done", 0), **batch.counts})
        self.counts["refused"] += len(untried) - len(numbers)
        self.fault = batch.last_fault or self.fault

    def _subscribed(self, answers: dict[str, str], _: datetime) -> None:
        self._set(list(answers), subscribed=True)

    def _unsubscribed(self, answers: dict[str, str], _: datetime) -> None:
        self._forget(list(answers))

    def _looked_up(self, answers: dict[str, Person], asked_at: datetime) -> None:
        persons = list(answers.values())
        self.counts.update(loaners.update(self.db, [self.agency], persons, clock.today(), asked_at))
        self._answered.update(answers)

    def _forget(self, numbers: list[str]) -> None:
        """Delete the subscriptions, and let the library system write those loaners' fields again."""
        store._lock_rows(self.db, "loaners.lock", agencies=[self.agency], numbers=numbers)
        store.run(self.db, "subscriptions.forget", agency=self.agency, numbers=numbers)
        store.run(self.db, "subscriptions.hand_back", agency=self.agency, numbers=numbers)

    def _set(self, numbers: list[str], *, subscribed: bool) -> None:
        store.run(self.db, "subscriptions.set", agency=self.agency, numbers=numbers, subscribed=subscribed)

    def _column(self, name: str, **params: Any) -> list[Any]:
        return store.column(self.db, f"subscriptions.{name}", agency=self.agency, **params)

    def _lookups(self) -> str:
        changes = loaners.in_words(self.counts)
        return words.text("{n} looked up: {changes}.", n=self.counts["looked_up"], changes=changes)

    def _outcome(self, said: str, *always: str, **more: int) -> Outcome:
        """Build a step's outcome from its sentence and the refusals. Counts in `always` are kept if zero."""
        sentences = [said]
        if refused := self.counts["refused"]:
            sentences.append(
                words.plural(
                    "{n} number refused; see the staff tasks.",
                    "{n} numbers refused; see the staff tasks.",
                    refused,
                )
            )
        if doubted := self.counts["doubted"]:
            sentences.append(
                words.text("{n} refused, perhaps by an outage, and tried again later.", n=doubted)
            )
        if stops.is_stopped(self.db, self.agency, "cpr"):
            sentences.append(stops.STOPPED.summary)
        return Outcome(words.joined(*sentences), {**dict.fromkeys(always, 0), **+self.counts, **more})


def _subscriptions(number: int) -> str:
    return words.plural("{n} CPR subscription", "{n} CPR subscriptions", number)
