"""The finite element reference."""
