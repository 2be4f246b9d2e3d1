"""How long we keep the data that belongs to no single integration."""

from dataclasses import dataclass, fields
from typing import Self

from fbsflow import config
from fbsflow.errors import SetupError

_LONGEST = 36_500


@dataclass(frozen=True)
class Retention:
    """The retention periods, in days. `FBSFLOW_KEEP_AUDIT_DAYS` sets `audit`, and so on."""

    messages: int = 365
    audit: int = 730
    runs: int = 35
    tasks: int = 365
    changes: int = 90
    deleted_loaners: int = 730
    airflow: int = 14

    @classmethod
    def from_environment(cls) -> Self:
        """Read the periods from the variables `FBSFLOW_KEEP_*_DAYS`."""
        days = {}
        for each in fields(cls):
            name = f"FBSFLOW_KEEP_{each.name.upper()}_DAYS"
            days[each.name] = found = config.number(name, getattr(cls, each.name))
            if not 1 <= found <= _LONGEST:
                raise SetupError(f"{name} is {found}; it must be from 1 to {_LONGEST}.")
        return cls(**days)
