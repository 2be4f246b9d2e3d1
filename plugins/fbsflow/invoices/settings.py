"""An agency's settings for invoices."""

import re
from typing import Literal

from pydantic import Field, field_validator
from stdnum import ean

from fbsflow import words
from fbsflow.invoices.rules import MAX_ACCOUNT_LENGTH
from fbsflow.library.settings import Settings
from fbsflow.serviceplatform.context import Agreement

RETENTION_DAYS = 730


class InvoiceSettings(Settings):
    section = "invoices"

    agreement: Agreement | None = Field(None, description="The service agreement for delivering receipts.")
    ean_numbers: str = Field(
        "", description="The EAN numbers that the agency is invoiced under, separated by commas."
    )
    default_account: str = Field(
        "", max_length=MAX_ACCOUNT_LENGTH, description="The account of a line for which no other is given."
    )
    line_code_list: Literal["lineresponsecode", "responsecode"] = Field(
        "lineresponsecode",
        description="The code list on a receipt's lines. Only lineresponsecode is valid OIOUBL; "
        "choose responsecode if the economy system insists on it.",
    )
    answers_for_unknown: bool = Field(
        False,
        description="Use this agency's agreement to reject files that do not show whom they are for. "
        "If no agency is chosen, the first with an agreement is used.",
    )
    retention_days: int = Field(
        RETENTION_DAYS,
        ge=30,
        le=3660,
        description="How long an invoice is kept after its receipt was delivered.",
    )

    @field_validator("ean_numbers", mode="before")
    @classmethod
    def _check_eans(cls, value: object) -> str:
        text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
        if not re.fullmatch(r"([0-9]{13}[,;]*)*", compact := "".join(text.split())):
            raise ValueError(words.text("must be numbers of 13 digits, separated by commas"))
        numbers = re.findall("[0-9]{13}", compact)
        if wrong := [number for number in numbers if not ean.is_valid(number)]:
            raise ValueError(
                words.text("{number} is mistyped: its last digit does not fit the others", number=wrong[0])
            )
        return ", ".join(dict.fromkeys(numbers))
