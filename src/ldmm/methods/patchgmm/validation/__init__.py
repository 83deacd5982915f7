"""The check of the result: held-out samples, the blend of candidates, and the error bars."""
