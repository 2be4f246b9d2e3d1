"""Builds either kind of ZIP, and sets its totals beside those of a year earlier."""

import re
from dataclasses import replace

from fbsflow import words
from fbsflow.dst import monthly, rules, store
from fbsflow.dst.period import Period
from fbsflow.dst.rules import Package
from fbsflow.dst.settings import DstSettings
from fbsflow.errors import InputError
from fbsflow.library import agencies, settings
from fbsflow.library.database import Database


def build(db: Database, isil: str, period: Period, *, recount: bool = True) -> Package:
    """Build an agency's ZIP for a year or a month, with the totals of a year earlier for comparison.

    If we did not deliver that earlier year, `recount` counts it from the library's data.
    """
    agency, own = agencies.get(db, isil), settings.load(db, isil, DstSettings)
    if period.month:
        package = monthly.build(db, agency, period)
    else:
        # Only here is pandas needed, and it takes longer to import than a small report to build.
        from fbsflow.dst import annual

        package = annual.build(db, agency, period, own)
    if not re.fullmatch(r"\w[\w.-]{0,200}", package.name, re.ASCII):
        name = repr(package.name[:80])
        raise InputError(
            words.text("{name} will not do as a file's name. Check the agency's ISIL.", name=name)
        )
    figures, earlier = package.figures, period.a_year_earlier
    if earlier and (delivered := store.last_delivered(db, isil, earlier)):
        previous = delivered.figures.totals
        swings = rules.swings(figures.totals, previous, own.swing_percent)
        figures = replace(figures, previous=previous, previous_from="delivery", swings=swings)
    elif earlier and recount and not period.month:
        figures = replace(figures, previous=annual.totals(db, agency, earlier), previous_from="recount")
    return replace(package, figures=figures)
