"""Turn readings into minute records, give each record a duration, and pair power with irradiance."""
