"""The limits past which work is held until a person approves it."""

from decimal import Decimal
from typing import ClassVar

from pydantic import Field

from fbsflow.library import environment, settings
from fbsflow.library.database import Database
from fbsflow.library.settings import Settings


class SafeguardSettings(Settings):
    section: ClassVar[str] = "safeguards"

    enforce: bool | None = Field(
        None,
        description="Hold what passes a limit, instead of only warning. "
        "If it is not set, it is on in test and production, and off in the sandbox.",
    )
    balance_age_days: int = Field(365, ge=1, le=36_500, description="An older balance is held.")
    balance_amount: Decimal = Field(Decimal(5000), gt=0, description="A larger balance, in kroner, is held.")
    claims_a_day: int = Field(
        200, ge=0, description="More new claims in a day are held, if that is also far more than usual."
    )
    claims_amount_a_day: Decimal = Field(
        Decimal(25_000),
        ge=0,
        description="New claims for more kroner in a day are held, if that is also far more than usual.",
    )
    notices_a_run: int = Field(
        500,
        ge=0,
        description="More notices of one kind in a run are held, if that is also far more than usual.",
    )
    times_usual: int = Field(5, ge=1, description="How many times the usual number is far more than usual.")
    cpr_departures: int = Field(
        20,
        ge=0,
        description="More deaths, annulments and departures in one CPR file are held, "
        "if they also pass the share below.",
    )
    cpr_departures_percent: int = Field(1, ge=0, le=100, description="That share of the agency's loaners.")
    import_loaners_percent: int = Field(
        10,
        ge=0,
        le=100,
        description="An import that deletes or revives a larger share of the loaners must be forced.",
    )


def load(db: Database, agency: str) -> SafeguardSettings:
    """An agency's limits. `enforce` is true or false here, never None."""
    saved = settings.load(db, agency, SafeguardSettings)
    if saved.enforce is not None:
        return saved
    return saved.model_copy(update={"enforce": environment.stored(db) != "sandbox"})
