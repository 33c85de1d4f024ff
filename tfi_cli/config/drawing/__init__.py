"""DXF drawings: from a file to its entities, to edges, to an outline with holes."""
