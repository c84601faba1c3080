from support.interface import interface, snapshot


def test_the_public_interface_is_the_recorded_one():
    """Stored summary keys, tables and columns are held by verifying the released formats' files."""
    now, recorded = interface(), snapshot()
    assert sorted(recorded - now) == [], "a released name, flag or key is gone or has changed"
    assert sorted(now - recorded) == [], "record additions: python tests/support/interface.py"
