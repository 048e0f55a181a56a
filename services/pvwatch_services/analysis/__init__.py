"""The monthly analysis: degradation rates and efficiency curves."""
