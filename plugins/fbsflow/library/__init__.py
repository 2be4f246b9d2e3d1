"""The library database: its connection, its import and export, and the tables that all integrations share."""
