"""Links from one tracklet and single detections, or from single detections alone."""
