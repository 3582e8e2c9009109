"""From the bytes of a file to rows of cells, with a module for each format."""
