"""The napari plug-in behind `abba view`. It uses public names alone, and napari does the viewing.

`panel` joins the parts: the `form` gives a `Request`, a `Worker` runs the functions of `previews`
on it, and `layers` shows what they make. Importing this package loads no Qt.
"""
