"""Semidefinite programming with swappable parts."""
