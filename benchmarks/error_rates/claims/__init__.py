"""Each module declares the tests of one family, and the worlds that they are tried in."""
