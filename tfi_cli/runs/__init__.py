"""Run folders, TensorBoard events, figures, export and reports."""
