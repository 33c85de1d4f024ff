"""The formula language: text to SymPy to torch."""
