"""What the problem says before any solve: its equations, its singular points, and the first pieces."""
