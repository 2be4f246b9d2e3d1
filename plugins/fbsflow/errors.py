"""The failures we expect, sorted by what should happen next. No message holds personal data."""

import re

from fbsflow import words

_CPR = re.compile(r"(?<![0-9A-Za-z])\d{6}[- ]?\d{4}(?![0-9A-Za-z])")


def mask(text: str) -> str:
    """Hide whatever looks like a CPR number in text that came from outside."""
    return _CPR.sub("******-****", text)


class FbsflowError(Exception):
    """A failure whose message names the cause and can be shown as it is."""


class InputError(FbsflowError):
    """A file, value or argument is wrong. Trying again changes nothing."""


class SetupError(FbsflowError):
    """A certificate, agreement or setting of ours is wrong. No record is to blame."""


class PassingError(FbsflowError):
    """A temporary failure: the other side is down or busy.

    It may or may not have acted, so send the same again later.
    """


class RefusedError(FbsflowError):
    """The other side refused one record. Record it, open a staff task and go on with the next."""

    def __init__(self, text: str, codes: tuple[str, ...] = ()) -> None:
        super().__init__(mask(text))
        self.codes = codes


def describe(error: BaseException) -> str:
    """Say what went wrong without quoting data.

    Other libraries put rows and values in their messages (PostgreSQL's DETAIL is the whole failing row). So
    only their type is kept, and for a database error the first line without quoted values.
    """
    if isinstance(error, FbsflowError):
        return words.of_error(error)
    kind = type(error)
    if kind.__module__.startswith("psycopg"):
        line = str(error).partition("\n")[0]
        cause = mask(re.sub(r': ".*', "", line))
        return words.text("Database error ({kind}): {cause}", kind=kind.__name__, cause=cause)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return words.text(
        "Unexpected {kind} (its text is withheld, as it may hold personal data)", kind=kind.__name__
    )
