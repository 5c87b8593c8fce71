"""All that exists only for an earlier release's sake. tests/released has what each stored."""
