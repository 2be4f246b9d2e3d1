"""Settings of the whole installation. They come from the environment; an agency's are in the database."""

import os
from pathlib import Path

from fbsflow.errors import SetupError

ENVIRONMENTS = ("sandbox", "test", "production")


def home() -> Path:
    """Return the folder for local state. It is created, for this user only, if it is missing."""
    path = Path(os.environ.get("FBSFLOW_HOME") or ".fbsflow").expanduser().resolve()
    path.mkdir(mode=0o700, parents=True, exist_ok=True)
    return path


def database_url() -> str | None:
    """The database to use, or None for the embedded one."""
    return os.environ.get("FBSFLOW_DATABASE_URL") or None


def environment() -> str:
    """Return the installation's environment: sandbox, test or production."""
    value = (os.environ.get("FBSFLOW_ENVIRONMENT") or "sandbox").strip().lower()
    if value not in ENVIRONMENTS:
        raise SetupError(f"FBSFLOW_ENVIRONMENT is {value!r}; it must be one of {', '.join(ENVIRONMENTS)}.")
    return value


def number(name: str, default: int) -> int:
    """Read a whole number from an environment variable."""
    value = os.environ.get(name, "").strip()
    if value and not value.isdecimal():
        raise SetupError(f"{name} is {value!r}; it must be a whole number.")
    return int(value) if value else default
