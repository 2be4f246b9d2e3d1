"""Danish time: "day" and "year" always mean this zone."""

from datetime import date, datetime
from zoneinfo import ZoneInfo

ZONE = ZoneInfo("Europe/Copenhagen")


def now() -> datetime:
    return datetime.now(ZONE)


def today() -> date:
    return now().date()


def day_of(moment: datetime) -> date:
    return moment.astimezone(ZONE).date()
