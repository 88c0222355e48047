"""Checking and encoding of tables, and reading of files."""
