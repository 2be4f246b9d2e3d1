"""Connects the library's agencies to the sandbox."""

from fbsflow.errors import SetupError
from fbsflow.library import agencies, environment, integration, settings
from fbsflow.library.database import Database
from fbsflow.sandbox.platform import Sandbox
from fbsflow.sandbox.troubles import RECORD_CODES
from fbsflow.serviceplatform.endpoint import Endpoint
from fbsflow.serviceplatform.tls import Credentials


def require_sandbox(db: Database) -> None:
    """Raise a SetupError unless the database belongs to the sandbox environment."""
    if environment.stored(db) != "sandbox":
        raise SetupError(f"This database belongs to {environment.stored(db)}, so it cannot use the sandbox.")


def enrol(db: Database, sandbox: Sandbox, agency: str) -> None:
    """Make an agency's agreements in the sandbox, and fill in the settings that it lacks."""
    require_sandbox(db)
    agencies.get(db, agency)
    offered = sandbox.enrol(db, agency)
    for each in integration.every():
        section = each.settings.section
        saved = settings.stored(db, agency, section) or {}
        if missing := {name: value for name, value in offered.get(section, {}).items() if name not in saved}:
            settings.save(db, agency, each.settings, missing, by="sandbox")


def endpoint_of(sandbox: Sandbox) -> Endpoint:
    """Return the address and the credentials with which to call the sandbox."""
    credentials = Credentials(str(sandbox.keys.client), ca_certificate=str(sandbox.keys.ca))
    return Endpoint(sandbox.url, credentials, record_codes=RECORD_CODES, token_url=sandbox.url)
