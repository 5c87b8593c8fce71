"""What the data say about themselves. Nothing here changes a value or opens a file."""
