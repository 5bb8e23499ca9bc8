"""Planning an experiment: the controls and samples that will say most about the parameters."""
