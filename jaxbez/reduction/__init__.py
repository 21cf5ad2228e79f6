"""The paper: Gospodarczyk, Lewanowicz and Woźny, arXiv:1501.03032. The files follow its order.

continuity  §1, §2    The end conditions G, C and C/G, by name
boundary    §3        The boundary control points, from λ and μ
tables      §4.1      φ and ψ, and Theorem 4.2 as matrices
phase_a     §4.2      The error as a function of λ and μ, and its minimum
solvers     §4.2.1    Minimising under λ₁ ≥ d₀ and μ₁ ≥ d₁, with jaxopt
phase_b     §5.1      All control points, from λ and μ or from the boundary points
reduce      §5        The whole algorithm, and its derivatives in the input
result      §5        What it returns
"""
