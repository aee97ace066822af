"""Sizes far beyond real files, at which reading stops with an error."""

LINE_BYTES = 65_536
OBSERVATIONS_PER_TRACKLET = 10_000
XML_TOKEN_BYTES = 4_194_304
JSON_BYTES = 134_217_728
NAME_BYTES = 64
FIRST_YEAR, LAST_YEAR = 1600, 2199
# Text that holds no observation. Each observation makes up for what the wordiest format spends on one.
BARREN_LINES, BARREN_BYTES = 200_000, 16_777_216
LINES_AN_OBSERVATION, BYTES_AN_OBSERVATION = 100, 16_384

FEW_OBSERVATIONS = 500  # no limit: up to here, interpreting the readers is quicker than compiling them
