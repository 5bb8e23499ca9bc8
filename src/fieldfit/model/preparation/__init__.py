"""Switches, delays and steady starts, in terms of ordinary states and observables."""
