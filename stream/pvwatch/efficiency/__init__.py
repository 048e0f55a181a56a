"""Fit an array's efficiency against irradiance, and predict its yield under the irradiance of any site."""
