"""Stage 5: join a site's episodes into incidents. One cause is one incident, across arrays and over time."""
