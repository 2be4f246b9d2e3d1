"""Decides when a name and address protection begins and ends.

A file or a lookup can begin it, but only a lookup ends it. The second date in a file is CPR's own
deletion date and not the protection's end, so that date only leads to a lookup.
"""

from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta

from fbsflow.cpr.rules import Period

# A protection with no known end is looked up again this often.
ASK_AGAIN_AFTER = timedelta(days=30)


@dataclass(frozen=True)
class Protection:
    """What we have stored about one person's protection, as in the table `cpr_protections`."""

    active: bool = False
    starts_on: date | None = None
    check_on: date | None = None
    as_of: date = date.min
    confirmed_at: datetime | None = None


def after_file(
    held: Protection, periods: tuple[Period, ...] | None, produced: date, now: datetime
) -> Protection:
    """Return the stored protection as a file changes it. `periods` is None if the file has no record 004."""
    today = now.date()
    if periods is None:
        # A protection that was deleted from the register leaves no record behind.
        return replace(held, check_on=today) if held.active and produced >= held.as_of else held
    # A file that is dated in the future must not make every later protection look old.
    if produced < held.as_of <= today:
        missed = [period.start for period in periods if period.start > held.as_of]
        return replace(held, starts_on=min(filter(None, [held.starts_on, *missed]), default=None))
    first, last = sorted((produced, today))
    coming = min((period.start for period in periods if period.touches(last, date.max)), default=None)
    starts_on = min((period.start for period in periods if period.start > last), default=None)
    ends = [period.end for period in periods if period.touches(first, max(last, coming or last))]
    if any(period.touches(first, last) for period in periods):
        return Protection(True, starts_on, _day_after(ends, today), produced, now)
    if held.active:
        return replace(held, starts_on=starts_on, check_on=today)
    return Protection(False, starts_on, _day_after(ends, today) if starts_on else None, produced)


def after_lookup(held: Protection, protected: bool, asked_at: datetime, now: datetime) -> Protection:
    """Return the stored protection as a lookup changes it.

    An answer that was asked for before the protection was last confirmed does not end it.
    """
    today = now.date()
    starts_on = held.starts_on if held.starts_on and held.starts_on > today else None
    if protected:
        check_on = held.check_on if held.check_on and held.check_on > today else today + ASK_AGAIN_AFTER
        return Protection(True, starts_on, check_on, today, now)
    if held.confirmed_at and held.confirmed_at > asked_at:
        return held
    return Protection(False, starts_on, held.check_on if starts_on else None, today)


def _day_after(ends: list[date | None], today: date) -> date:
    """Return the day to look the person up again: after the last end date, or else in 30 days."""
    known = [end for end in ends if end and end < date.max]
    return max(known) + timedelta(days=1) if known else today + ASK_AGAIN_AFTER
