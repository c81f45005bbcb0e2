"""What the steering achieved, for people and for programs."""
