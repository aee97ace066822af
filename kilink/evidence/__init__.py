"""How likely something is: the population, the background, odds and chance."""
