"""The paper: Gospodarczyk, Lewanowicz and Woźny, arXiv:1501.03032. The files follow its order.

continuity  §1, §2        The end conditions G, C and C/G, by name
boundary    §3            The boundary control points, from λ and μ
tables      §4.1          φ and ψ, and Theorem 4.2 as matrices (Step I)
phase_a     §4.2, §5.2    The error in λ and μ, and its minimum, for hybrids too (Steps II to V)
solvers     §4.2.1        Minimising under λ₁ ≥ d₀ and μ₁ ≥ d₁, with jaxopt
phase_b     §4.1, §5.1    All control points, from λ and μ or the boundary points (Steps VI to VIII)
reduce      §5            The whole of Algorithm 5.1, and its derivatives in the input
result      §5            What it returns (Step IX)

The inner product of §2 is in `curves.gram`, and the errors E₂ and E∞ of §6 in `curves.errors`.
"""
