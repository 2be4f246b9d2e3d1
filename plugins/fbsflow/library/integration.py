"""Describes each integration to the shared parts: settings, doctor, housekeeping and console."""

import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta

from fbsflow import resources
from fbsflow.library.agencies import Agency
from fbsflow.library.database import Database
from fbsflow.library.holds import Kind
from fbsflow.library.safeguards import SafeguardSettings
from fbsflow.library.settings import Settings


@dataclass(frozen=True)
class Backlog:
    """An agency's work that is waiting to be sent, not counting what waits for a person."""

    agency: str | None
    count: int
    oldest: datetime | None


@dataclass(frozen=True)
class Integration:
    """The name, settings and health checks of one integration."""

    name: str
    title: str
    jobs: tuple[str, ...]
    """Its DAG ids."""
    settings: type[Settings]
    enabled: Callable[[Database, Agency], bool]
    problems: Callable[[Database, Agency], list[str]]
    """What is missing in an enabled agency's settings, each with how to fix it."""
    backlog: Callable[[Database], list[Backlog]] = lambda _: []
    clean_up: Callable[[Database], Mapping[str, int]] = lambda _: {}
    """Deletes what has passed its retention, and returns a count for each kind of thing."""
    longest_wait: timedelta = timedelta(hours=1)
    """The doctor warns when the backlog is older than this."""
    longest_silence: timedelta | None = None
    """The overview warns when no run has succeeded for this long. Use None if it seldom runs."""
    holds: tuple[Kind, ...] = ()
    """The reasons for which it holds work back."""
    advice: Callable[[Database, Agency], list[str]] = lambda db, agency: []
    """What works in an enabled agency's settings, but should be changed."""


def every() -> list[Integration]:
    """Return all integrations: the `INTEGRATION` of each `fbsflow/<name>/integration.py`."""
    names = sorted(path.parent.name for path in resources.PACKAGE.glob("*/integration.py"))
    return [
        importlib.import_module(f"fbsflow.{name}.integration").INTEGRATION
        for name in names
        if name != "library"
    ]


def settings_models() -> dict[str, type[Settings]]:
    """Return the model of every section of an agency's settings, by the section's name."""
    models: list[type[Settings]] = [*(each.settings for each in every()), SafeguardSettings]
    return {model.section: model for model in models}


def hold_kinds() -> dict[str, Kind]:
    """Return all integrations' kinds of hold, by name."""
    return {kind.name: kind for each in every() for kind in each.holds}
