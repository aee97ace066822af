"""Results as tables, JSON Lines, CSV, MPC formats and plots."""
