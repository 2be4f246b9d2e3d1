"""An agency's settings for notices."""

from pydantic import Field, field_validator

from fbsflow.library.settings import Settings
from fbsflow.notices.kinds import Kind
from fbsflow.notices.wire import mail_address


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

    @field_validator("sender_address", "reply_address")
    @classmethod
    def _is_an_address(cls, text: str | None) -> str | None:
        if text and not mail_address(text):
            raise ValueError("must be one email address, such as bibliotek@horsens.example")
        return mail_address(text) if text else None

    def wants(self, kind: Kind) -> bool:
        """Whether this kind goes out without anyone asking for it."""
        switches = {
            Kind.LOAN_RECEIPT: self.loan_receipts,
            Kind.RETURN_RECEIPT: self.return_receipts,
            Kind.DUE_SOON: self.reminders,
            Kind.BALANCE_STATEMENT: self.monthly_statements,
        }
        return self.enabled and switches[kind]

    def posts(self, kind: Kind) -> bool:
        return self.letters and (self.receipts_by_letter or not kind.is_receipt)
