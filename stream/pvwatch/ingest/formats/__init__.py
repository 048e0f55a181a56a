"""Open files of any format as tables, and stream them as Arrow columns so that memory use stays bounded."""
