"""Sensitivity providers."""
