"""A finished run as text, JSON, markers and a review page."""
