"""Keep each array's alerts and losses up to date, both live and at the end of each day, and send notifications."""
