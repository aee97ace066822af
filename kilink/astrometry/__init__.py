"""From files of astrometry to one columnar table of tracklets."""
