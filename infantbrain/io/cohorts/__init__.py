"""Cohorts: tables and BIDS folders, and the ages in them."""
