"""Stage 3: the detectors. Each looks for one symptom, keeps its own state, and reports evidence without a cause."""
