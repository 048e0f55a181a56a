"""Find the devices, times and quantities in a table, and read its rows as readings."""
