"""Sweeps, their result store and reports."""
