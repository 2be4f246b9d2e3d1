"""Receives OIOUBL invoices and answers them."""
