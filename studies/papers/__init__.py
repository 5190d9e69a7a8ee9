"""Published results, computed again and held against the papers."""
