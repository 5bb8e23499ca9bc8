"""Machine code for discretized expressions, and the linear algebra that goes with it."""
