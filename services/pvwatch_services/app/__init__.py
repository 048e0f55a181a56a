"""Wire the roles together, run their periodic tasks, and stop them in order."""
