"""What users are shown: the JSON of commands and routes, charts, and HTML documents."""
