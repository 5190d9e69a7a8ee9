"""Checking, tracing and compiling users' rules."""
