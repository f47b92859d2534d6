"""The ``censar`` command."""
