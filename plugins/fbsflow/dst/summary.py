"""The one-page summary of a delivery, as a PDF in Danish or English."""

import hashlib
import json
import tomllib
from typing import Any

import typst
from babel.dates import format_date
from babel.numbers import format_decimal, format_percent

from fbsflow import clock, resources
from fbsflow.dst.period import Period
from fbsflow.dst.rules import Figures, Package
from fbsflow.dst.store import Delivery
from fbsflow.errors import InputError
from fbsflow.library.agencies import Agency

_FOLDER = resources.TEMPLATES / "dst"


def words(language: str) -> dict[str, Any]:
    """Load the summary's wording. `names` has the reports and data sets, and `columns` their columns."""
    languages = tomllib.loads((_FOLDER / "words.toml").read_text(encoding="utf-8"))
    if language not in languages:
        raise InputError(f"The summary comes in {' and '.join(languages)}, not in {language[:20]!r}.")
    return languages[language]


def of_delivery(agency: Agency, delivery: Delivery, language: str) -> bytes:
    """Make the summary of a stored delivery."""
    state = words(language)["states"][delivery.state]
    day = format_date(clock.day_of(delivery.finished_at or delivery.created_at), "long", language)
    file = {"name": delivery.name, "sha256": delivery.sha256, "state": state.format(day=day)}
    return _page(agency, delivery.period, delivery.figures, file, language)


def of_preview(agency: Agency, period: Period, package: Package, language: str) -> bytes:
    """Make the summary of a report that is not stored or sent."""
    state = words(language)["states"]["preview"].format(day=format_date(clock.today(), "long", language))
    file = {"name": package.name, "sha256": hashlib.sha256(package.archive).hexdigest(), "state": state}
    return _page(agency, period, package.figures, file, language)


def _page(agency: Agency, period: Period, figures: Figures, file: dict[str, str], language: str) -> bytes:
    said = words(language)

    def number(value: int) -> str:
        return format_decimal(value, locale=language)

    def total(name: str) -> dict[str, Any]:
        now, before = figures.totals[name], figures.previous.get(name)
        change = format_percent(now / before - 1, "+0.0%;−0.0%", language) if before else ""
        return {
            "code": name,
            "label": said["names"].get(name, name),
            "now": now,
            "before": before or 0,
            "cells": [number(now), "–" if before is None else number(before), change],
            "swing": name in figures.swings,
        }

    risks = [
        [
            said["names"].get(risk.report, risk.report),
            number(risk.count),
            format_percent(risk.count / figures.totals[risk.report], "0.0%", language),
            ", ".join(f"{said['columns'].get(name, name)} ({number(n)})" for name, n in risk.lacking.items()),
        ]
        for risk in figures.risks
    ]
    data = {
        "words": said,
        "language": language,
        "monthly": period.month is not None,
        "agency": {"name": agency.name[:120], "isil": agency.isil},
        "period": str(period),
        "earlier": str(period.a_year_earlier or ""),
        "file": file,
        "totals": [total(name) for name in figures.names],
        "previous_from": figures.previous_from,
        "imbalances": len(figures.imbalances),
        "risks": risks,
    }
    # The page gets its data as JSON, so a library's name is never read as markup.
    inputs = {"data": json.dumps(data)}
    return typst.compile(str(_FOLDER / "summary.typ"), sys_inputs=inputs, ignore_system_fonts=True)
