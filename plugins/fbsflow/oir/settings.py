"""An agency's settings for the debtor system."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import Field

from fbsflow import words
from fbsflow.errors import SetupError
from fbsflow.library import settings
from fbsflow.library.agencies import Agency
from fbsflow.library.database import Database
from fbsflow.serviceplatform.context import Agreement, Uuid

_CVR = r"^[0-9]{8}$"


def _class(name: str, meaning: str) -> Any:
    return Field(None, title=name, description=f"The UUID of the class {name}: {meaning}.")


class OirSettings(settings.Settings):
    section = "oir"

    agreement: Agreement | None = Field(None, description="The agreement on DebitorRegistreringAfsend.")
    send_invocation_context: bool = Field(
        True, description="Send the agreement as an InvocationContext. Without it, none is needed."
    )
    organisation: Uuid | None = Field(None, description="The UUID of the unit that owns the accounts.")
    system: Uuid | None = Field(None, description="This system's UUID in KOMBIT's Organisation.")
    municipality_cvr: str | None = Field(
        None, pattern=_CVR, description="The municipality's CVR number, if it is not the agency's."
    )
    debtor_system_cvr: str | None = Field(
        None, pattern=_CVR, description="The receiver's CVR number, if it is not the municipality's."
    )
    debtor_system: Uuid | None = Field(None, description="The debtor system's UUID, if the route needs it.")
    task_on_error: bool = Field(True, description="Open a staff task when an account is suspended.")
    task_on_warning: bool = Field(True, description="Open a staff task for a warning.")
    task_on_notification: bool = Field(True, description="Open a staff task for a notification.")

    class_account: Uuid | None = _class("Bibliotekskrav", "an adult's or a company's account")
    class_account_minor_with_responsible: Uuid | None = _class(
        "Bibliotekskrav_mindreaarige_m_oekonomisk_ansvarlig", "a minor's account, with a responsible"
    )
    class_account_minor_alone: Uuid | None = _class(
        "Bibliotekskrav_mindreaarige_u_oekonomisk_ansvarlig", "a minor's account, without a responsible"
    )
    class_cpr: Uuid | None = _class("CPR-Nummer", "a kind of number")
    class_replacement_cpr: Uuid | None = _class("ErstatningsCPR_nummer", "a kind of number")
    class_cvr: Uuid | None = _class("CVR-Nummer", "a kind of number")
    class_confidential: Uuid | None = _class("Fortrolige_personoplysninger", "how sensitive the data is")
    class_fee: Uuid | None = _class("Biblioteksgebyr_overskredet_laanetid", "an overdue fee")
    class_compensation_acknowledged: Uuid | None = _class(
        "Bibliotekserstatningskrav_m_anerkendelse_el_kvitt", "an acknowledged compensation"
    )
    class_compensation: Uuid | None = _class(
        "Bibliotekserstatningskrav_u_anerkendelse_el_kvitt", "any other compensation"
    )
    class_bill_number: Uuid | None = _class("Fagsystem_Krav_Identifikation", "a kind of specification")
    class_collection_type: Uuid | None = _class("Fordringstype", "a kind of specification")
    class_collection_text: Uuid | None = _class("Inddrivelsestekst", "a kind of specification")
    class_collect_fee: Uuid | None = _class("KFGLAANB", "collecting a fee")
    class_collect_compensation_acknowledged: Uuid | None = _class(
        "KFERSBA", "collecting an acknowledged compensation"
    )
    class_collect_compensation: Uuid | None = _class("KFERSBI", "collecting any other compensation")
    class_reduction: Uuid | None = _class("Regulering", "the cause of a reduction")


CLASS_FIELDS = {
    str(field.title): name for name, field in OirSettings.model_fields.items() if name.startswith("class_")
}


@dataclass(frozen=True)
class Sender:
    """An agency with its settings."""

    agency: Agency
    settings: OirSettings

    @property
    def cvr(self) -> str | None:
        return self.settings.municipality_cvr or self.agency.cvr

    @property
    def classes(self) -> Mapping[str, str]:
        """Each class's UUID by its name."""
        return {name: getattr(self.settings, field) for name, field in CLASS_FIELDS.items()}

    def problems(self) -> list[str]:
        """Return a sentence for each setting that is missing."""
        found: list[str] = []
        if self.settings.send_invocation_context and not self.settings.agreement:
            found.append(
                words.text(
                    "There is no service agreement. Enter its four UUIDs in the setting oir.agreement."
                )
            )
        if not (self.cvr and len(self.cvr) == 8 and self.cvr.isdecimal()):
            found.append(
                words.text("The agency has no CVR number of eight digits. Enter one in oir.municipality_cvr.")
            )
        for name in ("organisation", "system"):
            if not getattr(self.settings, name):
                found.append(words.text("The setting oir.{name} needs a UUID.", name=name))
        if missing := [
            f"{name} (oir.{CLASS_FIELDS[name]})" for name, uuid in self.classes.items() if not uuid
        ]:
            found.append(
                words.text("Enter the classification UUID of {classes}.", classes=", ".join(missing))
            )
        return found

    def require_complete(self) -> None:
        """Raise SetupError if a setting is missing."""
        if problems := self.problems():
            raise SetupError(
                words.joined(words.text("Nothing is sent until the settings are complete."), *problems)
            )


def sender_for(db: Database, agency: Agency) -> Sender:
    """Return the agency with its settings, which name it as the sender in calls to the debtor system."""
    return Sender(agency, settings.load(db, agency.isil, OirSettings))
