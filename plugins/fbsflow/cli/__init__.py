"""The `fbsflow` command."""
