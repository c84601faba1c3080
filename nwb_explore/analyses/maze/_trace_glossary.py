"""The meaning of every name in a result of choice-trace."""

from . import _maze

GLOSSARY: dict[str, str] = _maze.GLOSSARY | {
    "forced_accuracy": "The share of left-out training trials whose last point is right [fraction]",
    "free_accuracy": "The share of free trials whose last point is right [fraction]",
    "accuracy_above_chance": "Balanced accuracy on left-out training trials, minus 0.5. Drift "
    "raises it when labels come in runs, and accuracy_above_null allows for that [fraction]",
    "accuracy_above_null": "The accuracy that p_value tests, less its null's mean [fraction]",
    "smoothed_accuracy_before": "Mean smoothed_accuracy in the 100 ms before the event [fraction]",
    "causal_accuracy_before": "Mean causal_accuracy in the 100 ms before the event [fraction]",
    "accuracy_by_time": "How well the trace tells the label in each bin, on trials with a long "
    "delay.",
    "smoothed_accuracy": "Balanced accuracy from latents that have seen later spikes [fraction]",
    "causal_accuracy": "Balanced accuracy from latents of past spikes alone [fraction]",
    "p_value": "Of decoding training trials' last states, against a refitted null [probability]",
    "null": "The null that was used.",
    "n_training_trials": "The number of trials that the classifier learned from.",
    "scale": "The 90th percentile of the unsigned distance from the boundary [sqrt(spikes)]",
    "outputs": "The decoded choice in each bin of each decoded trial.",
    "label": "The position of the trial's class in classes; -1 if it was not decoded.",
    "prediction": "The position of the decoded class in classes.",
    "decision_value": "The signed distance from the boundary over scale; positive is right.",
    "log_likelihood_ratio": "The log density under the fold's Gaussian for right, less that for "
    "left; NaN where too few training trials lasted so long [nats]",
    "area_decision_values": "The decision value of each decoder in area_names.",
    "trials": "Each trial's class, and its last decoded point.",
    "long_delay": "Whether the trial was decoded and its delay was at least min_delay.",
    "final_time": "The center of the last bin [s]",
    "final_value": "The decision value in the last bin.",
    "correct": "Whether the last point lies on the chosen side.",
    "accuracy": "The accuracy of the last point for each class, on trials with a long delay.",
    "*.accuracy": "The share of trials whose last point is right [fraction]",
    "*.chance": "The accuracy of guesses made at each side's overall rate [fraction]",
    "guessing_p_value": "Against such guesses. It takes trials to be independent, so drift with "
    "runs of one label makes it too small: use p_value [probability]",
    "accuracy_by_delay": "The same for forced trials of any delay, by their last point's time.",
    "areas": "The accuracy of each area's own decoder.",
    "agreement": "How often two decoders point the same way.",
    "agreement.agreement": "The mean share of a trial's bins from 160 ms on [fraction]",
    "area": "The area whose units were decoded; combined is all of them.",
    "other_area": "The area that it is compared with.",
    "area_names": "The decoders in area_decision_values.",
    "classes": "The class of negative, then of positive, values.",
    "units": "The rows of the units used.",
    "weights": "The boundary's unit normal in the orthonormal latents, from all training trials.",
    "intercept": "A decision value is (latents @ weights + intercept) / scale [sqrt(spikes)]",
    "unit_weights": "The same normal, on the units' denoised square-root counts.",
    "fold_weights": "Folds x latents: the normal when each training trial is left out.",
    "fold_intercepts": "The intercept of each fold [sqrt(spikes)]",
    "forced_mean": "Classes x bins: the training trials' mean decision value; the last is pooled.",
    "forced_sd": "Classes x bins: their standard deviation.",
}
