"""Work on stored recordings: many at once, their summaries, and checks of their results."""
