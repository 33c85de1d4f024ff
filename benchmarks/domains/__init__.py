"""preset=precise against hp finite elements on seeded random domains with arcs, holes, materials and mixed edges."""
