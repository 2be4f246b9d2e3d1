"""Words, numbers and times in Danish or English."""

import re
from collections.abc import Mapping
from datetime import date, datetime
from decimal import Decimal
from functools import cache
from typing import Any, Literal, cast

from babel import Locale, dates, numbers
from babel.support import NullTranslations

from fbsflow import clock, resources, words
from fbsflow.console import _catalogs
from fbsflow.console.settings_form import Field, fields_of
from fbsflow.library import integration

LANGUAGES = {"da": "Dansk", "en": "English"}
FOLDER = resources.TEMPLATES / "console"


@cache
def catalogue(name: str) -> dict[str, Any]:
    """Return one group of the console's words as a dict: `da`, `labels`, `settings`, `advice` or `told`."""
    danish = Language("da")
    if name == "da":
        return {m.id: m.string for m in _catalogs.messages() if isinstance(m.id, str) and not m.context}
    if name == "labels":
        return {
            group: {code: [label[0], danish.label(code, group), *label[1:]] for code, label in codes.items()}
            for group, codes in _catalogs.labels().items()
        }
    if name == "settings":
        return {
            section: {
                field.name: [Language("en").setting(field, section)[0], *danish.setting(field, section)]
                for field in fields_of(model)
            }
            for section, model in integration.settings_models().items()
        }
    return _catalogs.for_stored(name)


def preferred(accept_language: str) -> str:
    """Choose `da` or `en` from an Accept-Language header, which lists the best language first."""
    codes = (each.strip()[:2].lower() for each in accept_language.split(","))
    return next((code for code in codes if code in LANGUAGES), "en")


class Language:
    def __init__(self, code: str) -> None:
        self.code = code
        self._locale = Locale.parse("da_DK" if code == "da" else "en_GB")
        self._translations = _catalogs.danish() if code == "da" else NullTranslations()

    def say(self, english: str, **values: object) -> str:
        """Translate a sentence of the pages, and fill in its values as they are."""
        text = self._translations.gettext(english)
        return text.format(**values) if values else text

    def plural(self, one: str, many: str, n: int, **values: object) -> str:
        """Translate a sentence about `{n}` things."""
        return self._translations.ngettext(one, many, n).format(n=self.number(n), **values)

    def label(self, code: object, group: str, otherwise: str | None = None) -> str:
        """Return the translated name of a state, a kind or another code."""
        label = _catalogs.labels().get(group, {}).get(str(code))
        if label is None:
            return str(code) if otherwise is None else otherwise
        return str(self._translations.pgettext(group, label[0]))

    def tone(self, code: object, group: str) -> str:
        """Return the colour of a state."""
        return "".join(_catalogs.labels()[group].get(str(code), [])[1:])

    def advice(self, kind: str) -> str | None:
        """Return the Danish advice for a kind of task that 0.1.0 stored as English text only."""
        return _catalogs.for_stored("advice").get(kind) if self.code == "da" else None

    def told(self, english: str | None, wording: Mapping[str, Any] | None = None) -> str:
        """Translate a `words.Text`, or a stored text with its `wording`.

        A plain string stays in English, unless a catalog has all of it.
        """
        said = words.from_json(wording, english or "")
        if self.code != "da":
            return str(said)
        if isinstance(said, words.Text):
            return self._translated(said)
        parts = re.split(r"([.,:](?: |$))", said)
        known: dict[str, str] = _catalogs.for_stored("told")
        if all(part in known for part in parts[::2] if part):
            return "".join(known.get(part, part) for part in parts)
        return self.say(said)

    def _translated(self, said: words.Text) -> str:
        if said.many is None:
            sentence = self.say(said.sentence) if said.sentence else ""
        else:
            sentence = self._translations.ngettext(said.sentence, said.many, cast(int, said.values["n"]))
        return sentence.format(**{name: self._value(value) for name, value in said.values.items()})

    def _value(self, value: object) -> str:
        match value:
            case words.Text():
                return self._translated(value)
            case int():
                return self.number(value)
            case Decimal():
                return self.money(value)
            case datetime():
                return self.moment(value)
            case date():
                return self.day(value)
        return str(value)

    def setting(self, field: Field, section: str) -> tuple[str, str]:
        """Return a setting's title and description."""
        title = self.label(field.name, f"setting.{section}", field.info.title or field.name.replace("_", " "))
        return title, self.say(field.info.description) if field.info.description else ""

    def number(self, value: int | Decimal | None) -> str:
        if value is None:
            return "–"
        return numbers.format_decimal(value, locale=self._locale, decimal_quantization=False)

    def money(self, amount: Decimal | None) -> str:
        """Format an amount with two decimals, or with more if it has more."""
        if amount is None:
            return "–"
        return numbers.format_decimal(amount, "#,##0.00", self._locale, decimal_quantization=False)

    def change(self, now: int, before: int | None) -> str:
        """Format the change from `before` to `now` as a signed percentage."""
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
