"""The systems behind the platform. Each module here defines one subclass of `Part`."""
