"""From files to validated tables to arrays."""
