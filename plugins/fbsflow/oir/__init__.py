"""Sends balances to the debtor system, and hears back."""
