"""Whiteners: maps from what is known before a row to a matrix L with L'y standard normal."""
