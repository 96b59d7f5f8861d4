"""Captures and their conditions, read from the names of folders and files."""
