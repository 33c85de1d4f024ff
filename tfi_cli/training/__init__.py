"""The trainer, optimizers and error estimates."""
