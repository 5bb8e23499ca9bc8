"""The four interfaces."""
