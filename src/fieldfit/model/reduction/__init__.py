"""Equations of higher order in time or space, as the systems that discretizers know."""
