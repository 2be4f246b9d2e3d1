"""Connects Danish public libraries with Serviceplatformen."""
