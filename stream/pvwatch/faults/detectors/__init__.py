"""The fault detectors, one module for each kind. `examine.py` lists them in the order in which they run."""
