"""How results are laid out in a file, and added to one."""
