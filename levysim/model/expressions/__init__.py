"""Expressions: the tree, its parser, and what can be read from its form."""
