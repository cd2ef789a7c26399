"""Widefield stacks: the optics that the data choose, and the refined picture."""
