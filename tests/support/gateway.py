"""Sets a gateway up for the sandbox's keys, and calls it."""

import http.client
import os
import resource
import ssl
import subprocess
import sys
from contextlib import closing, contextmanager
from pathlib import Path
from urllib.parse import urlsplit

from fbsflow.gateway.settings import GatewaySettings
from fbsflow.serviceplatform.tls import Credentials


def settings_for(keys, **changes):
    usual = {
        "pinned": (str(keys.platform.with_suffix(".crt")),),
        "identity": Credentials(str(keys.gateway), ca_certificate=str(keys.ca)),
        "port": 0,
    }
    return GatewaySettings(**{**usual, **changes})


def call(url, keys, body=None, *, identity="platform", method=None, headers=None):
    """The status and body of the answer. `identity` names one of the keys, or is None."""
    parts = urlsplit(url)
    if parts.scheme == "https":
        context = ssl.create_default_context(cafile=keys.ca)
        if identity:
            context.load_cert_chain(getattr(keys, identity))
        connection = http.client.HTTPSConnection(parts.netloc, context=context, timeout=300)
    else:
        connection = http.client.HTTPConnection(parts.netloc, timeout=60)
    with closing(connection):
        connection.request(method or ("GET" if body is None else "POST"), parts.path, body, headers or {})
        answer = connection.getresponse()
        return answer.status, answer.read()


@contextmanager
def gateway_process(keys, database_url, log, *, max_memory=None):
    """The real command. Gives its process and its URL."""
    env = {
        **os.environ,
        "FBSFLOW_DATABASE_URL": database_url,
        "FBSFLOW_GATEWAY_PORT": "0",
        "FBSFLOW_GATEWAY_CERTIFICATE": str(keys.gateway),
        "FBSFLOW_GATEWAY_CLIENT_CA": str(keys.ca),
        "FBSFLOW_GATEWAY_PINNED": str(keys.platform.with_suffix(".crt")),
    }
    command = [Path(sys.executable).with_name("fbsflow"), "gateway"]
    with (
        log.open("w") as errors,
        subprocess.Popen(command, env=env, stdout=subprocess.PIPE, stderr=errors, text=True) as process,
    ):
        try:
            if max_memory and hasattr(resource, "prlimit"):
                resource.prlimit(process.pid, resource.RLIMIT_DATA, (max_memory, max_memory))
            line = process.stdout.readline()
            assert line.startswith("The gateway listens at "), log.read_text()
            yield process, line.split()[-1]
        finally:
            process.terminate()
