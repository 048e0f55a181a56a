"""Read numbers, dates and times from text."""
