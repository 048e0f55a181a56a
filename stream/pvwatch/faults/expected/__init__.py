"""Stage 2: the output to expect of an array, and its uncertainty, by its sensor, its peers and the clear sky."""
