"""An agency's settings for the annual report and the monthly feed."""

from typing import Annotated, Any

from pydantic import AfterValidator, Field

from fbsflow import config, words
from fbsflow.dst import rules
from fbsflow.dst.period import Period
from fbsflow.library.settings import Settings


def _writable(code: str) -> str:
    code = rules.clean_code(code)
    if character := rules.unwritable(code):
        raise ValueError(words.text("windows-1252 lacks {character}", character=character))
    return code


def _one_line(text: str) -> str:
    """Return the text, or raise ValueError if it has a line break or an unprintable character."""
    if not text.isprintable():
        raise ValueError(words.text("it holds a line break or a control character"))
    return text


Line = Annotated[str, Field(max_length=255), AfterValidator(_one_line)]
Code = Annotated[Line, AfterValidator(_writable)]


def _fallback(what: str) -> Any:
    return Field("", description=f"Reported where the library's data has no {what}.")


class DstSettings(Settings):
    section = "dst"

    recipient: Line = Field(
        "DST",
        min_length=1,
        description="The SFTP user that receives the annual report. Set it before going live.",
    )
    monthly_feed: bool = Field(True, description="Whether the monthly statistics data is sent too.")
    monthly_recipient: Line = Field(
        "DDB",
        min_length=1,
        description="The SFTP user that receives the monthly feed. Set it before going live.",
    )
    sftp_folder: Line = Field("", description="The folder that holds IN and OUT; empty for where we log in.")
    country_in_zip_name: bool = Field(False, description="Name the ZIP P_DK-761500_… and not P_761500_….")
    receipt_minutes: int = Field(60, ge=1, le=720, description="How long a technical receipt may take.")
    swing_percent: int = Field(
        25, ge=0, description="A total that moved by more since last year's delivery opens a staff task."
    )
    fallback_affiliation: Code = _fallback("department, or no affiliation on it")
    fallback_general_term: Code = _fallback("general material term")
    fallback_specific_term: Code = _fallback("specific material term")
    fallback_serial_type: Code = _fallback("serial type")
    fallback_handle_type: Code = _fallback("handle type")
    fallback_recipient_code: Code = _fallback("recipient code")
    fallback_birth_year: Code = _fallback("year of birth")
    fallback_supplier_code: Code = _fallback("supplier code")
    fallback_borrower_group: Code = _fallback("borrower group")
    fallback_municipality_code: Code = _fallback("municipality code")
    fallback_borrower_category: Code = _fallback("borrower category")

    def fallback(self, column: str) -> str:
        """Return the code to report where a column is empty, or an empty text if none is set."""
        return getattr(self, f"fallback_{column}", "")

    def recipient_for(self, period: Period) -> str:
        """Return the SFTP user that receives the delivery for a year or a month."""
        return self.monthly_recipient if period.month else self.recipient

    def missing_recipient(self, *, monthly: bool) -> str | None:
        """Say which recipient must be set, if any. The default names work only in the sandbox."""
        name = "monthly_recipient" if monthly else "recipient"
        if config.environment() == "sandbox" or name in self.model_fields_set:
            return None
        return words.text(
            "The dst setting {name} is not set. Serviceplatformen tells you the recipient's SFTP user.",
            name=name,
        )
