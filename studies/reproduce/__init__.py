"""`reproduce`: a paper's numbers and claims beside ours."""
