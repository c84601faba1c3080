"""The meaning of every name in a result of sequence-posterior."""

from . import _sequences

GLOSSARY: dict[str, str] = _sequences.GLOSSARY | {
    "accuracy_standard_error": "The accuracy's standard error between blocks [fraction]",
    "movement_ceiling": "The best accuracy from knowing only the movement and its step [fraction]",
    "accuracy_per_unit": "The slope of accuracy on ensemble size [fraction]",
    "current_slope": "The current sequence's change in log posterior over discovery. A jump gives "
    "one too, and so does a memory of movements [nats]",
    "previous_slope": "The previous sequence's change in log posterior over discovery. A jump "
    "gives one too, and so does a memory of movements [nats]",
    "*_slope_given_history": "The change over discovery in this sequence's mean log odds against "
    "the others, beyond what recent movements, outcomes and kinematics explain. With two "
    "arms, a code for the choice times the confidence in it is the same as one for the rule [nats]",
    "gradual_change": "How far the log odds of current against previous sequence have come, times "
    "how far they later have to go; one jump in each block gives 0 [nats^2]",
    "gradual_change_p_value": "The larger of its one-sided p value and that of "
    "current_slope_given_history, since a fading memory is gradual too [probability]",
    "align": "The column that time counts from.",
    "discovery_gain": "The current log posterior on error-free trials, less that in discovery. A "
    "memory of movements or errors gives one too [nats]",
    "last_correct": "What a correct last movement adds to the log posterior, against an error. "
    "Units that only remember that movement or its outcome give it too [nats]",
    "*_plain_slope": "The slope without regard to block or step, as in the paper [nats]",
    "*_standard_error": "The standard error between blocks, in the unit of its estimate.",
    "*_p_value": "The two-sided p value, with blocks as observations [probability]",
    "n_screened_units": "The mean number of units that passed a fold's screen.",
    "n_classes": "The number of steps of sequences that have error-free trials.",
    "n_discoveries": "The number of blocks whose discovery was decoded.",
    "movements": "Every row of the movements table, or with rule every trial, and its held-out "
    "posterior.",
    "movement": "The movement made. With rule, the choice, or without one the rule followed.",
    "sequence": "The sequence, or rule, that was correct.",
    "settled": "Whether decoders may learn from it: its trial is error-free or, with rule, correct "
    "and after discovery.",
    "timestamp": "When the movement began [s]",
    "correct": "Whether the movement belongs to the current sequence.",
    "fits_previous": "Whether the movement belongs to the previous block's sequence.",
    "progress": "From a block's first movement to the last of discovery [fraction]",
    "label": "The row in classes of this step of the current sequence; -1 if it has none.",
    "prediction": "The most probable row of classes; -1 if the movement was not decoded.",
    "posterior": "The posterior of each row of classes; NaN if training lacked it [probability]",
    "log_posterior_current": "The log posterior of this step of the current sequence [nats]",
    "log_posterior_previous": "The log posterior of this step of the previous sequence [nats]",
    "adjusted_current": "log_posterior_current, less each step's own offset [nats]",
    "adjusted_previous": "log_posterior_previous, less each step's own offset [nats]",
    "choices_current": "The share of movements that belong to the current sequence [fraction]",
    "choices_previous": "The share of movements that belong to the previous sequence [fraction]",
    "classes": "Each step of each sequence, with its correct movement; or each rule, with its "
    "commonest.",
    "time_course": "Moving averages through discovery.",
    "by_correct_trials": "The log posterior in discovery (0) and on each error-free trial.",
    "by_trial": "With rule: means on each trial after a switch.",
    "trial_in_block": "The trials since the rule changed, from 0; -1 without a rule [trials]",
    "posterior_current": "The mean posterior of the current rule, which a code for the choice also "
    "raises [probability]",
    "posterior_previous": "The mean posterior of the previous rule [probability]",
    "posterior_when_correct": "The current rule's, on correct trials [probability]",
    "posterior_when_wrong": "The current rule's, on wrong trials [probability]",
    "fraction_correct": "The share of trials that were correct [fraction]",
    "regression": "The log posterior regressed on the two movements before, and on the step.",
    "term": "The regressor; steps are compared with the last.",
    "value": "Its coefficient.",
    "ensembles": "Accuracy of random ensembles of the screened units.",
    "standard_deviation": "The spread between ensembles [fraction]",
    "units": "The rows of the units used.",
    "weights": "Folds x classes x units; softmax(rates @ weights + intercepts) is the posterior "
    "[s]",
    "intercepts": "Folds x classes; minus infinity for a class absent from training.",
    "screened": "Folds x units: whether the unit passed the fold's screen.",
    "shrinkage": "Folds: how far the correlations between units were shrunk [fraction]",
    "kinematic_slopes": "Folds x (movements x variables) x units: what was removed from the rates.",
}
