"""What scenes are like, and the posterior of a patch under each prior."""
