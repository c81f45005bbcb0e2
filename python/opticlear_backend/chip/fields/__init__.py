"""A large free-form surface, in fields that workers check, repair and compare one by one.

The main process holds the polygons as KLayout stores them, and their boxes. It never merges them.
"""
