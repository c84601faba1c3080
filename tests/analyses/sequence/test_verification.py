def test_every_analysis_of_a_sequence_file_verifies(cli, analyzed):
    outcome = cli("verify", analyzed("sequence"))
    assert outcome.code == 0, outcome.err
    for name in ("behavior", "units", "posterior"):
        assert f"sequence-{name}: reproduced" in outcome.out
