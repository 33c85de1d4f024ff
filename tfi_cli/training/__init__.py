"""Gradient training of deep networks: losses, optimizers and the trainer."""
