"""The experiments of Frick, Marnitz and Munk's paper, one module each. They write paper.md."""
