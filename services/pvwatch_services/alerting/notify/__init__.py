"""Send alerts to people: a durable outbox, and a courier for each route."""
