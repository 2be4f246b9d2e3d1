"""Notices to loaners."""
