"""Starts and stops the local stack."""
