"""The tables of results, each in the file that says how the report shows it."""
