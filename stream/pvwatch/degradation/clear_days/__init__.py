"""Find the clear days in a record of power or irradiance, and correct them for haze."""
