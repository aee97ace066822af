"""What a table says of its columns, in its headings and its metadata: units, frames and times."""
