"""Physical models: solar position, clear sky, transposition, module temperature and inverter efficiency."""
