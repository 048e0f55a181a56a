"""From minute records to daily sums and samples, and from those to energy, PR and losses."""
