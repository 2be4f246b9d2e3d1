"""`fbsflow gateway`"""

import logging

import typer

app = typer.Typer()


@app.command()
def gateway() -> None:
    """Receive invoices, payments and messages. It is set up by the FBSFLOW_GATEWAY_* variables."""
    from fbsflow.gateway.server import Gateway
    from fbsflow.gateway.settings import GatewaySettings
    from fbsflow.library.opening import library_url

    settings = GatewaySettings.from_environment()
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("fbsflow").setLevel(logging.INFO)
    with library_url() as url:
        server = Gateway(settings, url)
        print(f"The gateway listens at {server.url}", flush=True)
        server.run()
