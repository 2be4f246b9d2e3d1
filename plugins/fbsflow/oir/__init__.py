"""Sends balances to the debtor system as claims, and books the payments that it reports."""
