"""One module per page, each with a `router` that is found by itself."""
