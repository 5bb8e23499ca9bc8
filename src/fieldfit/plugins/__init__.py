"""The built-in methods. They register through the same hooks, and import the same names, as any plugin."""
