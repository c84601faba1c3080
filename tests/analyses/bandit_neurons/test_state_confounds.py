"""What state-confounds finds in simulated units."""

from support.state_neurons import QUICK
from support.state_sessions import session_of

from nwb_explore import analyses
from nwb_explore.simulate.bandit import simulate


def test_the_state_outlasts_a_confound_but_not_one_that_is_the_cause():
    lab = simulate(tuning=1.0, explore_tuning=0.0, fluctuation=0.0)
    lab.tables["trials.csv"]["strength"] = lab.truth["tuning_strength"]
    session = session_of(lab)
    for analysis in (analyses.selectivity, analyses.subspace):
        analysis.stored(session, **QUICK)
    terms = analyses.state_confounds(session, columns=["strength"], n_permutations=99).tables[
        "terms"
    ]
    state = terms.query("measure == 'selectivity' and term == 'state'").set_index("confound")
    assert (state["p_value"][["last_reward", "reaction_time", "velocity"]] <= 0.01).all()
    assert abs(state["estimate"]["strength"]) < 0.25 * abs(state["estimate"]["velocity"])
