"""One module of operators per integration."""
