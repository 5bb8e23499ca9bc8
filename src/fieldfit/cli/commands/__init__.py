"""One module for each command. `register` adds its arguments; what computes is imported only when it runs."""
