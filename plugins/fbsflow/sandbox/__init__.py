"""A local Serviceplatformen, and a demo library to go with it."""
