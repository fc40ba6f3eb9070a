"""Discontinuous Galerkin on cut cells, for any pattern of regimes.

The square is divided into boxes, and the curves between regimes cut each box into *pieces*. Every piece has its own
polynomials, which a discontinuous Galerkin method joins to its neighbours'. A piece may have any shape, so curves can
meet, close or graze an edge, and a box can be halved wherever the error is large.

The curves are traced from the last solution and then held fixed. They only say where the polynomials change: the
equations choose their own regime at every point. So a curve that is misplaced by ε costs an error of order ε², and a
region that is missed altogether is an ordinary kink, which the estimate sees.

All geometry here is in coordinates (u, v), which are x and y stretched toward any layers.
"""
