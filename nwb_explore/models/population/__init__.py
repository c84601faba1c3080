"""The structure of a population's activity, in one recording or across several."""
