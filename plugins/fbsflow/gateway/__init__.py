"""The server that Serviceplatformen calls. It runs as its own process."""
