"""The four notices, and the forms that one can take."""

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


RECEIPTS = (Kind.LOAN_RECEIPT, Kind.RETURN_RECEIPT)
_HEADINGS = {
    Kind.LOAN_RECEIPT: ("Udlånskvittering", "Loan receipt"),
    Kind.RETURN_RECEIPT: ("Afleveringskvittering", "Return receipt"),
    Kind.DUE_SOON: ("Returdato nærmer sig", "Your loans are due soon"),
    Kind.BALANCE_STATEMENT: ("Saldoopgørelse", "Balance statement"),
}
