"""From detections to tracklets: grouping, weights and attributables."""
