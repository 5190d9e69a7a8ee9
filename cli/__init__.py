"""The commands and the browser app."""
