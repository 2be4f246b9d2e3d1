"""The database, and what every integration keeps in it."""
