"""One module for each kind of fault. `examine.py` lists them in the order in which they run."""
