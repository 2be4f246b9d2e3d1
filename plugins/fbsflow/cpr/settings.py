"""An agency's CPR settings."""

from pydantic import Field

from fbsflow.library.settings import Settings
from fbsflow.serviceplatform.context import Agreement


class CprSettings(Settings):
    section = "cpr"

    person_lookup_agreement: Agreement | None = Field(
        default=None, description="The agreement on lookups (SF1520)."
    )
    person_lookup_cvr: str | None = Field(
        default=None,
        pattern=r"^[0-9]{8}$",
        description="The municipality's CVR number, if SF1520 is called with that instead of four UUIDs.",
    )
    lookup_agreement: Agreement | None = Field(
        default=None,
        description="The agreement on the older lookups (SF6008). It is used only without SF1520.",
    )
    subscription_agreement: Agreement | None = Field(
        default=None, description="The agreement on subscriptions (SF6002). No two agencies may share one."
    )
    folder: str = Field(
        default="",
        max_length=255,
        description="The SFTP folder whose IN gets the delta files; empty for the login folder.",
    )
    task_number: str | None = Field(
        default=None,
        pattern=r"^[0-9]{6}$",
        description="The six digits in the delta files' start record, which often end their names too.",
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
        description="If a run would end a larger share of the subscriptions, they are held.",
    )
    removals_without_asking: int = Field(
        default=10, ge=0, description="This many subscriptions may end in one run, whatever their share."
    )

    @property
    def uses_sf1520(self) -> bool:
        return bool(self.person_lookup_agreement or self.person_lookup_cvr)
