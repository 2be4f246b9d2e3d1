"""The endpoints that Serviceplatformen calls. Its own process."""
