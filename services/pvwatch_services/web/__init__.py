"""HTML for people: the service's own pages, and documents to send."""
