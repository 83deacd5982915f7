"""The check of the result: held-out samples, and the error bars that they calibrate."""
