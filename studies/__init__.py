"""A folder for each command but `compare`, and one for each paper."""
