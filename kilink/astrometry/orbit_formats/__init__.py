"""The formats in which orbits come. `kilink.astrometry.catalogues` chooses among them."""
