"""From settings and a method's needs to a grid, slabs and bytes. It solves nothing."""
