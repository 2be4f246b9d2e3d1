"""The hooks for the library database and for Serviceplatformen's SOAP and REST services.

Operators import this module when they run, so that DAG files stay quick to parse.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from airflow.sdk import BaseHook, Connection
from airflow.sdk.exceptions import AirflowNotFoundException
from psycopg.conninfo import make_conninfo

from fbsflow import config, words
from fbsflow.errors import SetupError, describe
from fbsflow.library import database, migrations

if TYPE_CHECKING:
    from fbsflow.operations.findings import Finding
    from fbsflow.serviceplatform.endpoint import Endpoint
    from fbsflow.serviceplatform.rest import RestSession
    from fbsflow.serviceplatform.soap import SoapSession


def required_connection(conn_id: str) -> Connection:
    try:
        return BaseHook.get_connection(conn_id)
    except AirflowNotFoundException:
        raise SetupError(
            words.text(
                "Airflow has no connection {name}. Add it under Admin, Connections.", name=repr(conn_id)
            )
        ) from None


def _tested(findings: Iterable["Finding"]) -> tuple[bool, str]:
    """Turn the doctor's findings into the result of `test_connection`."""
    found = list(findings)
    broken = [each for each in found if each.state == "broken"]
    return not broken, " ".join(f"{each.subject}: {each.text}" for each in broken or found)


def _codes(value: object) -> tuple[str, ...]:
    """Read error codes from a JSON list, or from text with commas or spaces between them."""
    return tuple(map(str, value)) if isinstance(value, list) else tuple(str(value).replace(",", " ").split())


class LibraryHook(BaseHook):
    """The library database: `FBSFLOW_DATABASE_URL`, or else the Postgres connection `fbsflow_library`."""

    default_conn_name = "fbsflow_library"

    def url(self) -> str:
        if url := config.database_url():
            return url
        found = required_connection(self.default_conn_name)
        options = {name: value for name, value in found.extra_dejson.items() if name.startswith("ssl")}
        return make_conninfo(
            host=found.host,
            port=found.port,
            user=found.login,
            password=found.password,
            dbname=found.schema,
            **options,
        )

    @contextmanager
    def connect(self) -> Iterator[database.Database]:
        with database.connect(self.url()) as db:
            migrations.migrate(db)
            yield db

    def test_connection(self) -> tuple[bool, str]:
        """Connect without changing anything, and return whether that worked, with the reason."""
        try:
            with database.connect(self.url()) as db:
                return True, f"Connected to the database {db.info.dbname}."
        except Exception as error:
            return False, describe(error)


class ServiceplatformenHook(BaseHook):
    """Calls Serviceplatformen by SOAP or REST, over two-way TLS."""

    conn_name_attr = "conn_id"
    default_conn_name = "serviceplatformen"
    conn_type = "serviceplatformen"
    hook_name = "Serviceplatformen"

    def __init__(self, conn_id: str = default_conn_name) -> None:
        super().__init__()
        self.conn_id = conn_id

    def endpoint(self) -> "Endpoint":
        """Read the connection's fields."""
        from fbsflow.serviceplatform.endpoint import CALLS_AT_A_TIME, TIMEOUT_SECONDS, Endpoint
        from fbsflow.serviceplatform.tls import Credentials

        found = required_connection(self.conn_id)
        extra = {name: value for name, value in found.extra_dejson.items() if value}
        host = (found.host or "").strip()
        url = host if "://" in host else f"https://{host}"
        # Airflow would hide a field with "token" in its name as a secret.
        token_url = str(extra.get("sts_url", "")).strip()
        credentials = Credentials(
            private_key=extra.get("private_key", ""),
            certificate=extra.get("certificate", ""),
            password=found.password or "",
            ca_certificate=extra.get("ca_certificate", ""),
        )
        try:
            timeout = float(extra.get("timeout", TIMEOUT_SECONDS))
            calls_at_a_time = int(extra.get("calls_at_a_time", CALLS_AT_A_TIME))
        except (TypeError, ValueError):
            raise SetupError(
                words.text("In {name}, timeout and calls_at_a_time must be numbers.", name=repr(self.conn_id))
            ) from None
        return Endpoint(
            url=f"{url}:{found.port}" if found.port else url,
            credentials=credentials,
            timeout=timeout,
            calls_at_a_time=calls_at_a_time,
            wsdls=extra.get("wsdls", {}),
            paths=extra.get("paths", {}),
            passing_codes=_codes(extra.get("passing_codes", "")),
            record_codes=_codes(extra.get("record_codes", "")),
            token_url=token_url if "://" in token_url or not token_url else f"https://{token_url}",
            proxy=str(extra.get("proxy", "")),
        )

    def get_conn(self) -> "SoapSession":
        """Open a session for SOAP calls. Use it in a `with` block."""
        from fbsflow.serviceplatform.soap import SoapSession

        return SoapSession(self.endpoint())

    def rest(self) -> "RestSession":
        """Open a session for REST calls with a token. Use it in a `with` block."""
        from fbsflow.serviceplatform.rest import RestSession

        return RestSession(self.endpoint())

    def test_connection(self) -> tuple[bool, str]:
        """Check the certificates and the way to the platform. Return whether they work, with the reason."""
        from fbsflow.provider import checks

        return _tested(checks._platform(self.conn_id))
