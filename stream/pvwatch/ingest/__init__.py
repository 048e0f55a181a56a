"""Turn messages, files and frames into screened readings, and propose a configuration from files."""
