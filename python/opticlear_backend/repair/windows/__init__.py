"""Planning windows, cutting them out of an outline, and splicing their patches back in."""
