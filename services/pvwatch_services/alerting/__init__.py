"""Keep each array's alerts and losses current: at the end of a day, and live."""
