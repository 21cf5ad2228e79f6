"""`simplify`: find an outline's corners and lines, and fit chains with free joins between them."""
