"""Publishers' downloads, each recognised by its header and brought to a tidy table in ISO3 codes."""
