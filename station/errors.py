"""The application's own errors."""


class StorageError(Exception):
    """A file could not be written, or a stored one is damaged."""
