"""Moving a legal outline along its normals, towards a better merit."""
