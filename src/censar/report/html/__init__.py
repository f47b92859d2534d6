"""The self-contained page: its template, style and script, and the data that fill them."""
