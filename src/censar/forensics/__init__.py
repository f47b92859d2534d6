"""From draws to probabilities, flags and forensic networks."""
