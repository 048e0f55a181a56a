"""The sun, the clear sky, transposition, module temperature and inverter efficiency."""
