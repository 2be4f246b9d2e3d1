"""What Airflow learns from the package's entry point: our connection type and its form."""

from typing import Any


def _field(label: str, kind: str, description: str, **schema: Any) -> dict[str, Any]:
    return {"label": label, "description": description, "schema": {"type": [kind, "null"], **schema}}


def get_provider_info() -> dict[str, Any]:
    given_as = "A path on the worker, PEM text, or the file in base64."
    return {
        "package-name": "fbsflow",
        "name": "fbsflow",
        "description": "Connects Danish public libraries with Serviceplatformen.",
        "connection-types": [
            {
                "connection-type": "serviceplatformen",
                "hook-name": "Serviceplatformen",
                "hook-class-name": "fbsflow.provider.hooks.ServiceplatformenHook",
                "ui-field-behaviour": {
                    "hidden-fields": ["schema", "login", "port"],
                    "relabeling": {"host": "URL", "password": "Password of the private key"},
                    "placeholders": {"host": "https://exttest.serviceplatformen.dk"},
                },
                "conn-fields": {
                    "private_key": _field("Private key or PKCS#12", "string", given_as, format="password"),
                    "certificate": _field(
                        "Client certificate", "string", f"Leave empty if the key's file holds it. {given_as}"
                    ),
                    "ca_certificate": _field(
                        "CA certificate", "string", "Who signed the server's; empty for the system's list."
                    ),
                    "sts_url": _field("Token service URL", "string", "Needed for Digital Post."),
                    "proxy": _field(
                        "HTTP proxy", "string", "http://user:password@host:port", format="password"
                    ),
                    "timeout": _field("Timeout", "integer", "Seconds for one call; 30 if empty."),
                    "calls_at_a_time": _field("Calls at a time", "integer", "Per agency; 20 if empty."),
                    "wsdls": _field(
                        "WSDL files", "object", "By service name: a file to use instead of ours."
                    ),
                    "paths": _field("Service paths", "object", "By service name: another path to call."),
                    "passing_codes": _field(
                        "Error codes of an outage", "string", "With commas between. Such calls are retried."
                    ),
                    "record_codes": _field(
                        "Error codes of a bad record", "string", "With commas between. Believed at once."
                    ),
                },
            }
        ],
    }
