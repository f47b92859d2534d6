"""The figures, a file for each subject, and the style, layout and marks that they share."""
