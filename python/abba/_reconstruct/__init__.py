"""Settings → plan → slabs → an array or a file. Start at conductor.py."""
