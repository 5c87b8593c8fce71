"""What the data say of the angles, the rotation axis and the sample's motion."""
