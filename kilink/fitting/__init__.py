"""An orbit for a pair, for an arc of attributables, or for observations. It knows no other tracklets."""
