"""The HTTP server: the API, the web pages, and access control."""
