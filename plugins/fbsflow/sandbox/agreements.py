"""The service agreements that the sandbox has made."""

import uuid

from fbsflow.sandbox.state import State


class Agreements:
    def __init__(self, state: State) -> None:
        self._state = state
        state.define(
            "CREATE TABLE IF NOT EXISTS agreements (id TEXT PRIMARY KEY, agency, service, ended INT)"
        )

    def make(self, agency: str, service: str) -> dict[str, str]:
        """Make or renew an agreement, and return its four UUIDs as our settings name them."""
        uuids = _uuids(agency, service)
        self._state.run(
            "INSERT OR REPLACE INTO agreements VALUES (?, ?, ?, 0)",
            uuids["service_agreement"],
            agency,
            service,
        )
        return uuids

    def end(self, agency: str, service: str) -> None:
        self._state.run("UPDATE agreements SET ended = 1 WHERE agency = ? AND service = ?", agency, service)

    def agency_of(self, service: str, uuids: dict[str, str | None]) -> str | None:
        """Return the agency that has a valid agreement on the service with these four UUIDs, or None."""
        rows = self._state.run(
            "SELECT agency FROM agreements WHERE id = ? AND NOT ended", uuids["service_agreement"]
        )
        return rows[0]["agency"] if rows and _uuids(rows[0]["agency"], service) == uuids else None


def made_up_uuid(*words: str) -> str:
    """Make a UUID from words. The same words always give the same UUID."""
    return str(uuid.uuid5(uuid.NAMESPACE_URL, "fbsflow-sandbox:" + "/".join(words)))


def _uuids(agency: str, service: str) -> dict[str, str]:
    """Return the four made-up UUIDs that identify an agency's agreement on a service."""
    return {
        "service_agreement": made_up_uuid("agreement", agency, service),
        "user_system": made_up_uuid("system"),
        "user": made_up_uuid("user", agency),
        "service": made_up_uuid("service", service),
    }
