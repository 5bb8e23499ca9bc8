"""One expression graph, for the user's equations and for their discretized form alike."""
