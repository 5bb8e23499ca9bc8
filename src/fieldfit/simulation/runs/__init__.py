"""One run through time, with all that happens at its break points."""
