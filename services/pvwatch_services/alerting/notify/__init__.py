"""Send notifications of alerts, through a durable outbox and a dispatcher for each route."""
