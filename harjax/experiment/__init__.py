"""From a config to folds, fits, a run folder and scores."""
