# The interior vertices of a Delaunay mesh, refined towards the boundary.
_target_: tfi_cli.geometry.samplers.Delaunay
points: 1000
refinement: 0   # how often the spacing halves
band: 0.2       # where it first does, in widths of the polygon
