"""Weak errors: how far each grid's expectations lie from the true ones."""
