"""An agency's CPR settings."""

from pydantic import Field

from fbsflow.library.settings import Settings
from fbsflow.serviceplatform.context import Agreement


class CprSettings(Settings):
    section = "cpr"

    lookup_agreement: Agreement | None = Field(default=None, description="The agreement on lookups (SF6004).")
    subscription_agreement: Agreement | None = Field(
        default=None, description="The agreement on subscriptions (SF6002). No two agencies may share one."
    )
    folder: str = Field(
        default="",
        max_length=255,
        description="The SFTP folder whose IN gets the delta files; empty for the login folder.",
    )
    task_number: str | None = Field(
        default=None, pattern=r"^[0-9]{6}$", description="The six digits that end the delta files' names."
    )
    sender: str = Field(
        default="",
        max_length=255,
        description="The SFTP user that delta files come from. If set, a file from anyone else is refused.",
    )
    keep_files_days: int = Field(
        default=7, ge=0, le=30, description="Days that an applied delta file stays on the SFTP server."
    )
    max_removal_percent: int = Field(
        default=10,
        ge=0,
        le=100,
        description="A run that would end more than this share of the subscriptions stops and asks.",
    )
    removals_without_asking: int = Field(
        default=10, ge=0, description="This many subscriptions may end in one run, whatever their share."
    )
