"""The panel run, its tables and its folder, and the file of one fit."""
