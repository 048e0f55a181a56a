"""Readings, their minute records, and how records are timed and paired with irradiance."""
