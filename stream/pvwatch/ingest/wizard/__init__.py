"""The configuration wizard, `pvwatch init`, which proposes a configuration from data files."""
