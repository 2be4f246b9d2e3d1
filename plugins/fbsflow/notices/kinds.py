"""The four notices, the forms that one can take, and the channels that can carry it."""

from enum import StrEnum


class Kind(StrEnum):
    LOAN_RECEIPT = "loan-receipt"
    RETURN_RECEIPT = "return-receipt"
    DUE_SOON = "due-soon"
    BALANCE_STATEMENT = "balance-statement"

    @property
    def is_receipt(self) -> bool:
        return self in RECEIPTS

    def heading(self, language: str) -> str:
        danish, english = _HEADINGS[self]
        return english if language == "en" else danish


class Format(StrEnum):
    JSON = "json"
    HTML = "html"
    TEXT = "text"
    PDF = "pdf"
    SLIP = "slip"
    SMS = "sms"


def channels_of(kind: Kind) -> tuple[str, ...]:
    """Return the channels that can carry this kind, by their names in the settings."""
    return tuple(each for each in CHANNELS if each != "nemsms" or kind is Kind.DUE_SOON)


CHANNELS = ("digital_post", "nemsms", "email", "remote_print", "letter")
"""As the settings name them. The record of notices calls `email` by its older name, `mail`."""
RECEIPTS = (Kind.LOAN_RECEIPT, Kind.RETURN_RECEIPT)
_HEADINGS = {
    Kind.LOAN_RECEIPT: ("Udlånskvittering", "Loan receipt"),
    Kind.RETURN_RECEIPT: ("Afleveringskvittering", "Return receipt"),
    Kind.DUE_SOON: ("Returdato nærmer sig", "Your loans are due soon"),
    Kind.BALANCE_STATEMENT: ("Saldoopgørelse", "Balance statement"),
}
