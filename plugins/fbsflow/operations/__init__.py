"""What looks after all integrations: doctor, housekeeping, metrics and backup."""
