"""Fault detection, in five stages: `trust`, `expected`, `detectors`, `causes` and `incidents`."""
