"""Efficiency against irradiance, and the yield that follows from it under any site's light."""
