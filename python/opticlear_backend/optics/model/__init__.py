"""The built-in 2D model of the light: its grid, its ports and its wave equation."""
