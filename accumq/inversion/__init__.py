"""From a transform to probabilities, quantiles and moments, each with its error."""
