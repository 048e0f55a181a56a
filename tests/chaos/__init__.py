"""Faults against real servers and processes. After each, the store must equal that of an undisturbed run."""
