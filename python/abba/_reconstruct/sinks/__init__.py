"""Where the slabs go, and what is remembered of them."""
