"""`fbsflow metrics`"""

import logging
import signal
from typing import Annotated

import typer

from fbsflow.errors import SetupError

app = typer.Typer()


@app.command()
def metrics(
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="Serve them on this port, until stopped.")
    ] = None,
    host: Annotated[str, typer.Option(help="The address to serve on. There is no login.")] = "127.0.0.1",
) -> None:
    """Print the Prometheus metrics, or serve them. They need the library database, but not Airflow."""
    from prometheus_client import generate_latest, start_http_server

    from fbsflow import config
    from fbsflow.library.opening import library_url
    from fbsflow.operations.metrics import registry

    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    # A database that is down is something to report, not a reason to stop.
    with library_url(migrated=not config.database_url()) as url:
        if port is None:
            print(generate_latest(registry(url)).decode(), end="")
            return
        try:
            server, _ = start_http_server(port, host, registry(url))
        except OSError as error:
            raise SetupError(f"Cannot serve on {host}:{port}: {error.strerror}.") from None
        print(f"The metrics are at http://{host}:{server.server_port}/metrics", flush=True)
        signal.pause()
