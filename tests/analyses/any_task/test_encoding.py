import nwb_explore as nx

QUICK = {"n_permutations": 39, "n_bootstraps": 200}


def test_a_bandits_choice_code_holds_across_rewards(simulated):
    with nx.open_session(simulated("bandit")) as session:
        result = nx.analyses.encoding(
            session, regressors=["choice"], split_by="reward", window=(-0.2, 0.2), **QUICK
        )
    table = result.tables["generalization"]
    assert table["regressor"].tolist() == ["choice=B", "choice=C"]
    assert (table["disattenuated"] > 0.7).all()
