"""What the data say of the beam: its strength, its changes, its spectrum and its fringes."""
