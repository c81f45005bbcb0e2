"""Local repair: windows around violations, solved on the polygons themselves."""
