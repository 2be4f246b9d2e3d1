"""An agency's settings for notices."""

import re

from pydantic import Field, ValidationInfo, field_validator

from fbsflow import words
from fbsflow.library.settings import Settings
from fbsflow.notices.kinds import Kind, channels_of
from fbsflow.notices.wire import mail_address

_CHANNEL_SETTINGS = {
    Kind.LOAN_RECEIPT: "loan_receipt_channels",
    Kind.RETURN_RECEIPT: "return_receipt_channels",
    Kind.DUE_SOON: "reminder_channels",
    Kind.BALANCE_STATEMENT: "statement_channels",
}
_CHANNELS = "The channels to try, in order: digital_post, email, remote_print or letter."


class NoticeSettings(Settings):
    section = "notices"

    enabled: bool = Field(default=False, description="Send this agency's loaners their notices.")
    sender_address: str | None = Field(default=None, description="The address that mail comes from.")
    reply_address: str | None = Field(default=None, description="Where replies go, if not to the sender.")
    contact: str = Field(
        default="",
        max_length=300,
        description="A line at the foot of every notice: address, phone, web site.",
    )
    loan_receipts: bool = Field(default=True, description="Send a receipt for loans and renewals.")
    return_receipts: bool = Field(default=True, description="Send a receipt for returns.")
    reminders: bool = Field(default=True, description="Remind of loans that soon fall due.")
    monthly_statements: bool = Field(default=True, description="Send a monthly statement to those who owe.")
    letters: bool = Field(default=True, description="Make a letter where the loaner has no email.")
    receipts_by_letter: bool = Field(default=True, description="Make letters of receipts too.")
    due_soon_days: int = Field(
        default=3, ge=0, le=30, description="How many days before the due day to remind."
    )
    days_until_due: int = Field(
        default=30,
        ge=0,
        le=365,
        description="Days to pay a balance in, where the library system gives no last day.",
    )
    visit_minutes: int = Field(
        default=15,
        ge=0,
        le=240,
        description="A visit is over, and gets its receipt, after a pause of this length.",
    )
    receipt_days: int = Field(
        default=3, ge=1, le=14, description="For how many days a missed receipt is caught up."
    )
    keep_days: int = Field(
        default=90, ge=45, le=730, description="For how many days the record of who got which notice is kept."
    )
    loan_receipt_channels: str | None = Field(default=None, description=_CHANNELS)
    return_receipt_channels: str | None = Field(default=None, description=_CHANNELS)
    reminder_channels: str | None = Field(
        default=None,
        description="The channels to try, in order: digital_post, nemsms, email, remote_print or letter.",
    )
    statement_channels: str | None = Field(default=None, description=_CHANNELS)
    print_type: int | None = Field(
        default=None, ge=1, description="The ForsendelseTypeIdentifikator that the print supplier has given."
    )
    status_days: int = Field(
        default=5, ge=1, le=30, description="Days to wait for the platform's status before staff are told."
    )
    privacy_policy: str | None = Field(
        default=None, max_length=2000, description="A text or link that templates can print."
    )

    @field_validator(*_CHANNEL_SETTINGS.values(), mode="before")
    @classmethod
    def _are_channels(cls, given: object, info: ValidationInfo) -> str | None:
        names = re.findall(r"[^\s,;\[\]'\"]+", str(given or "").lower().replace("-", "_"))
        [known] = [channels_of(kind) for kind, name in _CHANNEL_SETTINGS.items() if name == info.field_name]
        if not set(names) <= set(known) or len(set(names)) < len(names):
            said = words.text("must list channels from {known}, each at most once", known=", ".join(known))
            raise ValueError(said)
        return ", ".join(names) or None

    @field_validator("sender_address", "reply_address")
    @classmethod
    def _is_an_address(cls, text: str | None) -> str | None:
        if text and not mail_address(text):
            raise ValueError(words.text("must be one email address, such as bibliotek@horsens.example"))
        return mail_address(text) if text else None

    def wants(self, kind: Kind) -> bool:
        """Return whether this kind is sent without anyone asking for it."""
        switches = {
            Kind.LOAN_RECEIPT: self.loan_receipts,
            Kind.RETURN_RECEIPT: self.return_receipts,
            Kind.DUE_SOON: self.reminders,
            Kind.BALANCE_STATEMENT: self.monthly_statements,
        }
        return self.enabled and switches[kind]

    def channels(self, kind: Kind) -> list[str]:
        """List the channels to try for this kind, in order. `email` is called `mail` here."""
        listed = getattr(self, _CHANNEL_SETTINGS[kind]) or "email, letter"
        return listed.replace("email", "mail").split(", ")

    def every_channel(self) -> set[str]:
        """Return the channels that any kind uses."""
        return {channel for kind in Kind for channel in self.channels(kind)}

    def lists_channels(self, kind: Kind) -> bool:
        """Return whether the agency has chosen channels. If not, a refused mail does not become a letter."""
        return getattr(self, _CHANNEL_SETTINGS[kind]) is not None

    def posts(self, kind: Kind) -> bool:
        """Return whether staff print letters of this kind."""
        return self.letters and (self.receipts_by_letter or not kind.is_receipt)
