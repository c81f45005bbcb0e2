"""Reading and writing: layouts, density arrays, and output that is whole or absent."""
