"""Where the image goes: into an array, or into a file with its journal and its report."""
