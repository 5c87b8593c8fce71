"""The rules that each row or slice is put to while a run goes on.

A record cannot hold their outcomes, which are not known until the row is read. It names the edition
of each rule instead. So a change here alters recorded images: it needs a new edition, and the old
one moves to `_compat`.
"""
