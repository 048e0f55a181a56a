"""What a plant is: sites, arrays, equipment and quantities, as pvwatch.toml describes them."""
