"""Two-body and perturbed motion, compiled, on plain numbers."""
