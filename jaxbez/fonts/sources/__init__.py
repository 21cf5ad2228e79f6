"""Font sources: cubic masters to quadratic ones, for a build, for UFOs on disk, or in memory.

Each of those reads its glyphs as `outlines` and calls `conversion.convert`. That lines the masters
up (`compatibility`), lays them out as arrays (`families`, `contours`), and fits them as a variable
font will store them (`fitting`). Glyphs with TrueType instructions go to cu2qu (`instructed`).
"""
