"""What an integration tells the parts that serve them all: settings, doctor, housekeeping and console."""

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
    """Work that waits for us, not for a person."""

    agency: str | None
    count: int
    oldest: datetime | None


@dataclass(frozen=True)
class Integration:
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
    """Delete what has passed its retention, and say how many of what."""
    longest_wait: timedelta = timedelta(hours=1)
    """It is late when its backlog is older than this."""
    longest_silence: timedelta | None = None
    """It is late when no run has succeeded for this long. None suits one that runs seldom."""
    holds: tuple[Kind, ...] = ()
    """The reasons for which it holds work back."""
    advice: Callable[[Database, Agency], list[str]] = lambda db, agency: []
    """What works in an enabled agency's settings, but should be changed."""


def every() -> list[Integration]:
    """The `INTEGRATION` of each `fbsflow/<name>/integration.py`."""
    names = sorted(path.parent.name for path in resources.PACKAGE.glob("*/integration.py"))
    return [
        importlib.import_module(f"fbsflow.{name}.integration").INTEGRATION
        for name in names
        if name != "library"
    ]


def settings_models() -> dict[str, type[Settings]]:
    """Every section of an agency's settings, by its name."""
    return {model.section: model for model in (*(each.settings for each in every()), SafeguardSettings)}


def hold_kinds() -> dict[str, Kind]:
    """Every integration's kinds of hold, by their names."""
    return {kind.name: kind for each in every() for kind in each.holds}
