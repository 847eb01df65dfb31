"""Finite elements in the plane, for -div(p grad u) + q u = λ w u. docs/plane.md has the proofs.

    elliptic.py       the operator that the user states
    domain.py         from a polygon or a mesh to a checked `Mesh`
    mesh.py           the triangles, their exact geometry, and bisection
    coefficients.py   a user's p, q or w, and its checked values
    probes.py         those on the triangles, with estimates of their errors
    elements.py       Lagrange's and Raviart and Thomas's elements, in exact arithmetic
    spaces.py         those elements on a mesh, and static condensation
    proposals.py      Galerkin's eigenpairs and their fluxes. Nothing here is trusted.
    square_root.py    the trial functions of the square root, and their pencil
    count.py          an upper bound on the number of eigenvalues below an energy
    enclosures.py     from that pencil and that count to enclosures of λ

All but proposals.py and the solver in spaces.py must be right. search/plane/ chooses the meshes.
"""
