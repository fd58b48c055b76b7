"""Users' files of positions and links, one reader for each format."""
