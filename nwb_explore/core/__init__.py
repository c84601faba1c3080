"""A recording opened for analysis, what an analysis returns, and where that is kept."""
