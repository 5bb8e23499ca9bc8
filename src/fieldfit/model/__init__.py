"""From a problem file to a checked symbolic model."""
