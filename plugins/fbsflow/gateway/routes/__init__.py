"""One module per integration. Each defines `routes()`, and the gateway serves what it returns."""
