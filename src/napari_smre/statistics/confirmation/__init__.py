"""Which details of a picture do the data confirm?

The picture says where to look (`details`). The data give each detail a score (`scores`), from a
bank of windows whose errors are bounded all together (`windows`). So the picture may come from the
same data, by any method.
"""
