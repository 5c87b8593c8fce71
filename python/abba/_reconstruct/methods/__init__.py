"""One method to a file. `contract.py` says what a method offers, and `table.py` lists them."""
