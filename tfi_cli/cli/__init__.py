"""The `tfi` command."""
