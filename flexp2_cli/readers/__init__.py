"""Runs, the users' tables, and libraries."""
