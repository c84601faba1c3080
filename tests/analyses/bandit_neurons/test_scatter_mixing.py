"""What scatter-mixing finds in simulated units."""

from support.state_neurons import STRONG
from support.state_sessions import NO_EFFECT, simulated_session

from nwb_explore import analyses


def test_mixtures_explain_a_lingering_choice_but_not_lost_tuning():
    lost = simulated_session(**STRONG, recovery=0)
    lingering = simulated_session(**STRONG | NO_EFFECT, carryover=0.5)
    for session in (lost, lingering):
        analyses.subspace.stored(session, bin_size=0.5, step=0.5, n_permutations=1)

    def p_value(session, noise):
        return analyses.scatter_mixing(session, noise=noise, n_bootstraps=99).summary["p_value"]

    assert p_value(lost, "kept") <= 0.01
    assert p_value(lingering, "kept") > 0.05 >= p_value(lingering, "averaged")
