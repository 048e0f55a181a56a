"""Find faults day by day, looking only backward. `review.py` holds the loop."""
