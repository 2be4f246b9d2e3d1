"""Failures that the sandbox has been told to have."""

from fbsflow.sandbox.state import State

HTTP_KINDS = {
    "hang": "do nothing, and never answer",
    "unavailable": "answer HTTP 503",
    "page": "answer with a page that is not from the service",
    "forbidden": "answer HTTP 403",
}
REST_KINDS = HTTP_KINDS | {
    "drop": "do the work, then drop the connection without an answer",
    "revoke": "withdraw all tokens, and answer HTTP 401",
}
SOAP_KINDS = HTTP_KINDS | {
    "fault": "refuse the record with a SOAP fault",
    "outage": "report an outage behind the platform as a SOAP fault",
    "drop": REST_KINDS["drop"],
}
RECORD_CODES = ("InvalidRequest", "InvalidReceipt", "InvalidPNR", "PNRNotFound", "Refused")
"""The sandbox's error codes that are about one record."""


class Troubles:
    """Planned failures. A target is a service's name, or a name that a part uses, such as `sftp`."""

    def __init__(self, state: State) -> None:
        self._state = state
        state.define("CREATE TABLE IF NOT EXISTS troubles (target TEXT, kind TEXT, agency TEXT, times INT)")

    def plan(self, target: str, kind: str, *, times: int = 1, agency: str | None = None) -> None:
        """Make the target's next calls fail in this way."""
        self._state.run("INSERT INTO troubles VALUES (?, ?, ?, ?)", target, kind, agency, times)

    def take(self, target: str, agency: str | None = None) -> str | None:
        """Use up the target's next planned failure and return its kind, or None if there is none."""
        due = "SELECT rowid FROM troubles WHERE target = ? AND coalesce(agency = ?, agency IS NULL) AND times"
        if not self._state.run(due, target, agency):
            return None
        rows = self._state.run(
            f"UPDATE troubles SET times = times - 1 WHERE rowid = ({due}) RETURNING kind", target, agency
        )
        return rows[0]["kind"] if rows else None

    def clear(self) -> None:
        self._state.run("DELETE FROM troubles")

    @property
    def latency(self) -> float:
        """Seconds added to every SOAP and REST call."""
        return float(self._state.recall("latency", 0))

    @latency.setter
    def latency(self, seconds: float) -> None:
        self._state.remember("latency", seconds)
