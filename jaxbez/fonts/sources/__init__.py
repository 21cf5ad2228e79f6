"""Font sources: cubic masters to quadratic ones, for a build, for UFOs on disk, or in memory.

Every route reads its glyphs as `outlines` and calls `conversion.convert`. That lines the masters
up (`compatibility`), lays them out as arrays (`families`, `contours`), fits them (`fitting`), and
checks them as a variable font will store them (`deltas`). Glyphs with TrueType instructions go to
cu2qu instead (`instructed`).
"""
