"""preset=precise against hp finite elements on seeded random domains with holes, materials and mixed edges."""
