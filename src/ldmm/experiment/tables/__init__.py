"""The tables: our runs, the paper's figures beside them, and their notations."""
