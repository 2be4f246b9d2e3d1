"""All of Denmark in one database, living through a day on the real scheduler."""
