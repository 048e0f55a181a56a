"""Derive AC power from energy readings, for the times at which a device reports no power."""
