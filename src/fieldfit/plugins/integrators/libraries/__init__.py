"""Integrators from other libraries."""
