"""Estimate degradation without irradiance: from clear days, and from the other arrays of the site."""
