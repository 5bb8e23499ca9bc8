"""From a discretized model to its outputs: all that integrators would otherwise each repeat."""
