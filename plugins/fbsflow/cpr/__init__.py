"""Keeps loaners current from the CPR register."""
