"""`fbsflow doctor` and `fbsflow metrics`"""

import logging
import signal
from typing import Annotated

import typer

from fbsflow.errors import SetupError

app = typer.Typer()

_MARKS = {"ok": ("✓", "green"), "warning": ("!", "yellow"), "broken": ("✗", "red")}


@app.command()
def doctor() -> None:
    """Check the database, certificates, connections and agencies' settings, and say how to mend them."""
    from rich.console import Console
    from rich.text import Text

    from fbsflow.cli.examination import examine
    from fbsflow.library.runs import counted

    console = Console(highlight=False, soft_wrap=True)
    states = []
    for finding in examine():
        mark, colour = _MARKS[finding.state]
        console.print(Text.assemble((f"{mark} ", colour), (f"{finding.subject}: ", "bold"), finding.text))
        states.append(finding.state)
    warnings = counted(states.count("warning"), "warning")
    if broken := states.count("broken"):
        raise SetupError(f"{counted(broken, 'thing is', 'things are')} broken; {warnings}.")
    console.print(f"\nNothing is broken; {warnings}.")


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
