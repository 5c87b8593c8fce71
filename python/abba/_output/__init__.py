"""Writes files so that nothing is lost. It knows no scan, plan or solver."""
