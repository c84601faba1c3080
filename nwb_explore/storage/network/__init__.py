"""Reading parts of a remote file."""
