"""The strategies, each a composition of fitting, evidence and search."""
