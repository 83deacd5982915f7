"""The posterior of a window's scores, and the EM that learns the prior."""
