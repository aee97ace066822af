"""Files in every format and encoding, to detections."""
