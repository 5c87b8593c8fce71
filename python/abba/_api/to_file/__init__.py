"""A run to a file: its journal, its report, and how an earlier one is taken up again."""
