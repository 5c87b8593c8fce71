"""Solves the slabs of a plan, on threads or on a cluster."""
