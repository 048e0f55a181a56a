"""The description of a plant, as read from pvwatch.toml: sites, arrays, equipment and measured quantities."""
