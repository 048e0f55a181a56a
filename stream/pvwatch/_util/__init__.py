"""Helpers that know nothing of solar plants: columns, dates, errors and statistics."""
