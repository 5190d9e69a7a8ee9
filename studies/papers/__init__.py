"""A folder for each paper that `reproduce` knows, and what they share."""
