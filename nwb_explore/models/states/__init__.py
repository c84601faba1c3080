"""Hidden states behind a series of choices."""
