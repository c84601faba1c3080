"""From spike times to counts."""
