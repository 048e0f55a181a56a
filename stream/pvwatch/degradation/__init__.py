"""Estimate the yearly degradation rate. `methods.py` lists the methods."""
