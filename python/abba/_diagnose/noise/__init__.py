"""What the data say of their noise, and of how far neighbouring rows can help against it."""
