"""From data and a geometry to an image, with every choice made for the user."""
