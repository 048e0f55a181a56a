"""Store a batch, flag its days as dirty, and bring their windows up to date."""
