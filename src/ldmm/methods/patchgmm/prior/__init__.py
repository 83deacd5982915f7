"""What scenes are like. A prior holds nothing of the cube that it was learnt from."""
