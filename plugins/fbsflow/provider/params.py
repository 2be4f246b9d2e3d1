"""What several DAGs ask in their trigger forms, and how operators read their arguments."""

from collections.abc import Collection
from typing import TYPE_CHECKING, Any

from airflow.sdk import Context, Param

from fbsflow import words
from fbsflow.errors import InputError, mask

if TYPE_CHECKING:
    from fbsflow.library.database import Database

# Airflow keeps a run's params, and a loaner's number may be a CPR number.
NOT_A_CPR_NUMBER = r"^(?!.*(0?[1-9]|[12][0-9]|3[01])(0[1-9]|1[0-2])[0-9]{2}[- ]?[0-9]{4})"


def agency_param(description: str = "Only this agency, by its ISIL, as DK-761500. Empty for all.") -> Param:
    """Make the optional param that names an agency."""
    return Param(None, type=["null", "string"], title="Agency", description=description)


def loaner_param(description: str) -> Param:
    """Make the optional param that names a loaner. It rejects what looks like a CPR number."""
    return Param(
        None,
        type=["null", "string"],
        pattern=NOT_A_CPR_NUMBER,
        title="Loaner",
        description=f"{description} Never a CPR number.",
    )


def argument(context: Context, name: str, given: object = None, default: Any = None) -> Any:
    """Return an operator's argument if it is filled in, or else the run's param `name`, or else the default.

    A template turns a missing value into an empty text or into `None`, and both count as not filled in.
    """
    for value in (given, (context.get("params") or {}).get(name)):
        if str(value).strip() not in ("", "None"):
            return value.strip() if isinstance(value, str) else value
    return default


def flag(context: Context, name: str, given: object = None, *, default: bool = False) -> bool:
    """Read an `argument` that is true or false. Any other value is an error, not a silent false."""
    text = str(argument(context, name, given, default)).lower()
    if text not in ("true", "false", "yes", "no", "1", "0"):
        raise _wrong(name, text, words.text("true or false"))
    return text in ("true", "yes", "1")


def number(context: Context, name: str, given: object = None, *, default: float, most: float) -> float:
    """Read an `argument` that is a number from 0 to `most`."""
    text = str(argument(context, name, given, default))
    if not text.replace(".", "", 1).isdecimal() or float(text) > most:
        raise _wrong(name, text, words.text("a number from 0 to {most}", most=int(most)))
    return float(text)


def one_of(name: str, given: object, choices: Collection[str]) -> str:
    """Return an argument's value, or raise an InputError that lists the choices."""
    if given not in choices:
        raise _wrong(name, str(given), words.text("one of {choices}", choices=", ".join(choices)))
    return str(given)


def _wrong(name: str, given: str, wanted: str) -> InputError:
    """Make the error for an argument that has a wrong value."""
    shown = repr(mask(given)[:40])
    return InputError(
        words.text("{name} must be {wanted}, not {given}.", name=name, wanted=wanted, given=shown)
    )


def named_agency(db: "Database", context: Context, given: str | None = None) -> str | None:
    """Return the ISIL that is given, or that is in the param `agency`. An unknown one is an error."""
    from fbsflow.library import agencies

    return agencies.named(db, str(argument(context, "agency", given, "")))


def triggered_by(context: Context) -> str:
    """Return the user whom the audit trail names for a run."""
    from fbsflow.library import audit

    return context["dag_run"].triggering_user_name or audit.SYSTEM
