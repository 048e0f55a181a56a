"""Fetch modelled weather from a provider, as the readings of a sensor."""
