"""The equation, its edge conditions and data, and the losses that they define."""
