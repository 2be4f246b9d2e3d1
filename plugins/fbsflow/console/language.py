"""Words, numbers and times in Danish or English."""

import re
import tomllib
from datetime import date, datetime
from decimal import Decimal
from functools import cache
from typing import Any, Literal

from babel import Locale, dates, numbers

from fbsflow import clock, resources
from fbsflow.console.settings_form import Field

LANGUAGES = {"da": "Dansk", "en": "English"}
FOLDER = resources.TEMPLATES / "console"


@cache
def catalogue(name: str) -> dict[str, Any]:
    return tomllib.loads((FOLDER / "words" / f"{name}.toml").read_text(encoding="utf-8"))


def preferred(accept_language: str) -> str:
    """Browsers list languages with the best first."""
    codes = (each.strip()[:2].lower() for each in accept_language.split(","))
    return next((code for code in codes if code in LANGUAGES), "en")


class Language:
    def __init__(self, code: str) -> None:
        self.code = code
        self._locale = Locale.parse("da_DK" if code == "da" else "en_GB")

    def say(self, english: str, **values: object) -> str:
        """A sentence from the pages, which `words/da.toml` translates."""
        text = catalogue("da").get(english, english) if self.code == "da" else english
        return text.format(**values) if values else text

    def label(self, code: object, group: str, otherwise: str | None = None) -> str:
        """What a state, kind or other code is called, from `words/labels.toml`."""
        names = catalogue("labels")[group].get(str(code))
        if names is None:
            return str(code) if otherwise is None else otherwise
        return str(names[self.code == "da"])

    def tone(self, code: object, group: str) -> str:
        """How a state is coloured."""
        return "".join(catalogue("labels")[group].get(str(code), [])[2:])

    def advice(self, kind: str) -> str | None:
        """What to do about a kind of task, for those who would rather not read its English text."""
        return catalogue("advice").get(kind) if self.code == "da" else None

    def told(self, english: str | None) -> str:
        """What an integration said. It stays in English unless `words/told.toml` has every part of it."""
        parts = re.split(r"([.,:](?: |$))", english or "")
        known: dict[str, str] = catalogue("told") if self.code == "da" else {}
        if not all(part in known for part in parts[::2] if part):
            return english or ""
        return "".join(known.get(part, part) for part in parts)

    def setting(self, field: Field, section: str) -> tuple[str, str]:
        """A setting's title and description. The model's own serve for one that has no words here."""
        title, description = field.info.title or field.name.replace("_", " "), field.info.description or ""
        group = catalogue("settings").get(section, {})
        english, danish, in_danish = group.get(field.name) or (title, title, group.get("*", description))
        return (danish, in_danish) if self.code == "da" else (english, description)

    def number(self, value: int | Decimal | None) -> str:
        if value is None:
            return "–"
        return numbers.format_decimal(value, locale=self._locale, decimal_quantization=False)

    def money(self, amount: Decimal | None) -> str:
        """With two decimals, or as many more as it has."""
        if amount is None:
            return "–"
        return numbers.format_decimal(amount, "#,##0.00", self._locale, decimal_quantization=False)

    def change(self, now: int, before: int | None) -> str:
        return numbers.format_percent(now / before - 1, "+0.0%;−0.0%", self._locale) if before else "–"

    def day(self, when: date | None) -> str:
        if when is None:
            return "–"
        day = clock.day_of(when) if isinstance(when, datetime) else when
        return dates.format_date(day, "medium", self._locale)

    def moment(self, when: datetime | None) -> str:
        if when is None:
            return "–"
        return f"{self.day(when)}, {dates.format_time(when, 'short', clock.ZONE, self._locale)}"

    def age(self, since: datetime) -> str:
        return dates.format_timedelta(clock.now() - since, threshold=1.5, locale=self._locale)

    def ago(self, when: datetime) -> str:
        # The short Danish form lacks its "for", and does not fit in a sentence.
        form: Literal["long", "short"] = "long" if self.code == "da" else "short"
        return dates.format_timedelta(
            when - clock.now(), threshold=1.5, add_direction=True, format=form, locale=self._locale
        )
