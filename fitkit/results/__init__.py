"""Results, and the file format that stores them."""
