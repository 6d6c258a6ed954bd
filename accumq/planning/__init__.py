"""From a log to a decision: fit, tune, capacity and sweep."""
