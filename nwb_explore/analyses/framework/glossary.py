"""Names that mean the same in every result, and the papers that analyses cite."""

GLOSSARY = {
    "trial": "The row in the trials table.",
    "unit": "The row in the units table.",
    "time": "The center of the bin, from the aligning event [s]",
    "block": "The block of trials.",
    "choice": "The chosen arm, from 0; -1 is a miss.",
    "reward": "What the choice paid.",
    "align": "The trial column that time counts from.",
    "fold": "The fold that held the trial out; -1 if none did.",
    "n_trials": "The number of trials used.",
    "n_units": "The number of units used.",
    "n_choices": "The number of choices modelled.",
    "n_parameters": "The number of free parameters.",
    "log_likelihood": "The log-likelihood of this recording's data [nats]",
    "pooled_log_likelihood": "The log-likelihood of all the pooled recordings [nats]",
    "bic": "The Bayesian information criterion, k ln n - 2 ln L; lower is better.",
    "converged": "Whether the fit converged.",
    "balanced_accuracy": "The mean, over classes, of the share decoded rightly [fraction]",
    "chance": "The accuracy expected from guessing [fraction]",
    "p_value": "The probability of so extreme a value under the null [probability]",
    "ci_low": "The lower end of the 95% confidence interval.",
    "ci_high": "The upper end of the 95% confidence interval.",
    "estimate": "A fitted coefficient or parameter.",
    "null_p2_5": "The 2.5th percentile under the null.",
    "null_p95": "The 95th percentile under the null.",
    "null_p97_5": "The 97.5th percentile under the null.",
    "standard_error": "The standard error of the estimate.",
    "exclusions": "Each trial or unit that was left out, and why.",
    "exclusions.kind": "What was left out.",
    "exclusions.row": "Its row in its own table, from 0.",
    "exclusions.reason": "Why it was left out.",
}

# The name for each concept, with others that it has had or might be given. Where one of those was
# released it stays, beside the better one; the contract test refuses it anywhere else.
COLUMN_NAMES = {
    "estimate": ("value", "coefficient", "coef", "weight"),
    "standard_error": ("se", "sem", "stderr", "std_error"),
    "standard_deviation": ("sd", "std"),
    "p_value": ("p", "pval", "pvalue"),
    "ci_low": ("ci_lower",),
    "ci_high": ("ci_upper",),
    "null_p2_5": ("null_low",),
    "null_p95": ("null_high",),
    "null_p97_5": ("null_high",),
    "residual_df": ("dof",),
    "prediction_error": ("rpe",),
}
PARAMETER_NAMES = {
    "decoder": ("classifier",),
    "n_permutations": ("n_shuffles", "n_perm"),
    "n_bootstraps": ("n_boot",),
    "n_folds": ("cv", "folds"),
    "seed": ("random_state",),
    "bin_size": ("bin_width",),
}

PAPERS = {
    "averbeck-2006": "Averbeck BB, Sohn J-W, Lee D (2006). Activity in prefrontal cortex during "
    "dynamic selection of action sequences. Nature Neuroscience 9, 276-282.",
    "daw-2006": "Daw ND, O'Doherty JP, Dayan P, Seymour B, Dolan RJ (2006). Cortical substrates "
    "for exploratory decisions in humans. Nature 441, 876-879.",
    "ebitz-2018": "Ebitz RB, Albarran E, Moore T (2018). Exploration disrupts choice-predictive "
    "signals and alters dynamics in prefrontal cortex. Neuron 97, 450-461.",
    "jahn-2024": "Jahn CI, Markov NT, Morea B, Daw ND, Ebitz RB, Buschman TJ (2024). Learning "
    "attentional templates for value-based decision-making. Cell 187, 1476-1489.",
    "kaufman-2015": "Kaufman MT, Churchland MM, Ryu SI, Shenoy KV (2015). Vacillation, indecision "
    "and hesitation in moment-by-moment decoding of monkey motor cortex. eLife 4, e04677.",
}
