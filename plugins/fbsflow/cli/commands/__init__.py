"""One module per command or group. Each defines a Typer `app`, which is added to `fbsflow`."""
