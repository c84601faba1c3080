"""The steps of changes-of-mind."""
