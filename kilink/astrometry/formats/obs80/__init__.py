"""The MPC's 80-column records."""
