"""Runs the real stack on Celery under steady work and faults, then compares both sides of the wire."""
