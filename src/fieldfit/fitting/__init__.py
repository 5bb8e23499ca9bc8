"""Joining a problem and four methods into a fit or a simulation."""
