"""Sizes far beyond real files, at which reading stops with an error."""

LINE_BYTES = 65_536
OBSERVATIONS_PER_TRACKLET = 10_000
XML_TOKEN_BYTES = 4_194_304
NAME_BYTES = 64
FIRST_YEAR, LAST_YEAR = 1600, 2199


FEW_OBSERVATIONS = 500  # no limit: up to here, interpreting the readers is quicker than compiling them
