"""What serves all integrations in production: retention, alerts, metrics, doctor, backup and restore."""
