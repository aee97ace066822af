"""Finding candidates: what a tracklet could become, and how crowded it is there."""
