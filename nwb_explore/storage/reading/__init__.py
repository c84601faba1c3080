"""Reading NWB files, whoever wrote them."""
