"""What every layer shares: errors, arrays, phrases, progress and workers."""
