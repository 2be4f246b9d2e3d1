"""The InvocationContext, which tells the platform on whose behalf we call."""

import re
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from fbsflow import words
from fbsflow.errors import SetupError


def _clean_uuid(value: object) -> str:
    text = "".join(str(value).split()).lower()
    if not re.fullmatch(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", text):
        raise ValueError(words.text("must be a UUID of 8-4-4-4-12 hexadecimal digits"))
    return text


Uuid = Annotated[str, BeforeValidator(_clean_uuid)]
"""A UUID as the platform wants it. Upper case and blanks are cleaned; anything else is refused."""


class Agreement(BaseModel):
    """An agency's agreement on one service."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    service_agreement: Uuid = Field(description="The service agreement's UUID.")
    user_system: Uuid = Field(description="The UUID of this system.")
    user: Uuid = Field(description="The municipality's UUID.")
    service: Uuid = Field(description="The service's UUID.")

    def invocation_context(self, call_id: str) -> dict[str, str]:
        """Build a call's InvocationContext. `call_id` is our own id, and never personal data."""
        return {
            "ServiceAgreementUUID": self.service_agreement,
            "UserSystemUUID": self.user_system,
            "UserUUID": self.user,
            "ServiceUUID": self.service,
            "CallersServiceCallIdentifier": call_id,
        }


def required(agreement: Agreement | None, agency: str, setting: str) -> Agreement:
    """Return the agreement, or raise a SetupError that names its `setting` if there is none."""
    if agreement is None:
        raise SetupError(
            words.text(
                "{agency} has no service agreement. Enter its four UUIDs in the setting {setting}.",
                agency=agency,
                setting=setting,
            )
        )
    return agreement
